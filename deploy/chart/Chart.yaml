apiVersion: v2
name: startup-boost
description: Gives Kubernetes pods extra CPU and memory while they start, and takes it back in place.
type: application
# Managed platforms add a suffix to their versions, which reads as a pre-release.
kubeVersion: ">=1.33.0-0"
version: 0.2.0
appVersion: 0.2.0
