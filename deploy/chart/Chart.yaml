# Written by `make generate`.
apiVersion: v2
name: startup-boost
description: Gives Kubernetes pods extra CPU and memory while they start, and takes it back in place.
type: application
kubeVersion: '>=1.33.0-0'
version: 0.3.0
appVersion: 0.3.0
keywords:
  - startup
  - cpu
  - jvm
  - in-place-resize
  - admission-webhook
  - autoscaling
annotations:
  artifacthub.io/category: integration-delivery
  artifacthub.io/changes: |
    - 'The label is safe for a namespace that nobody has checked. With `cpu: auto`, a runtime sizes itself as it would with no boost, and boosts leave room in quotas and on nodes.'
    - A rollout does not mislead an HPA. While a pod warms up, its CPU request follows its use. That also serves containers with no CPU limit.
    - A CPU boost lasts until the container has warmed up, with no second key, through a canary's light traffic or an idle wait.
    - No pod is missed, though the webhook was down or paused, or the label came later. Switching the label off ends the boosts that are under way.
    - A value that a person resizes stands, and a LimitRange that is newer than a pod does not get a container killed.
    - Plain init containers are boosted in pods with `spec.resources` too.
    - The log has each resize with its sizes and its reason.
    - '`explain`, `scan` and `doctor` plan as the webhook does. `scan --rules` takes the chart''s values, and `doctor -n` works for a namespace''s admin.'
    - A release has the kubectl plugin as one file that needs no Node, with checksums, a krew manifest and an SBOM.
    - A first install that has failed can be made again, and a subchart that is switched off still ends its boosts.
