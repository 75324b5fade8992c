{{/* Written by `make generate`. */}}

{{/* The values of a Namespace's label that opt it in. */}}
{{- define "startup-boost.optedIn" }}["true","True","TRUE","yes","Yes","YES","on","On","ON"]{{ end }}

{{- define "startup-boost.systemNamespaces" }}["kube-system","kube-public","kube-node-lease"]{{ end }}
