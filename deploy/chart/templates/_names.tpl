{{- define "startup-boost.namespace" }}{{ .Values.namespaceOverride | default .Release.Namespace }}{{ end }}

{{/* Takes a component, or nothing for all. A Deployment's selector cannot change, so neither can these. */}}
{{- define "startup-boost.selector" -}}
app.kubernetes.io/name: startup-boost
{{- with . }}
app.kubernetes.io/component: {{ . }}
{{- end }}
{{- end }}

{{/* Takes the root and a component. */}}
{{- define "startup-boost.labels" -}}
{{- $root := index . 0 }}
{{- /* Flux adds build metadata to a chart's version, and a label can hold no plus sign. */}}
{{- $chart := printf "startup-boost-%s" $root.Chart.Version | replace "+" "_" | trunc 63 | trimAll "-._" }}
{{- $standard := dict
  "helm.sh/chart" $chart
  "app.kubernetes.io/instance" $root.Release.Name
  "app.kubernetes.io/version" $root.Chart.AppVersion
  "app.kubernetes.io/managed-by" $root.Release.Service }}
{{- merge (include "startup-boost.selector" (index . 1) | fromYaml) ($root.Values.commonLabels | default dict) $standard | toYaml }}
{{- end }}

{{/* Takes the root and a component. A cluster has one installation, so names do not depend on the release. */}}
{{- define "startup-boost.metadata" -}}
name: startup-boost-{{ index . 1 }}
namespace: {{ include "startup-boost.namespace" (index . 0) | quote }}
labels: {{- include "startup-boost.labels" . | nindent 2 }}
{{- end }}

{{/* Webhooks run in the order of these names. Last, ours sees injected sidecars and the VPA's own boost. */}}
{{- define "startup-boost.configuration" }}zz-startup-boost{{ end }}

{{- define "startup-boost.secret" -}}
{{- if eq .Values.tls.mode "secret" }}{{ required "tls.mode=secret needs tls.secretName" .Values.tls.secretName }}
{{- else if eq .Values.tls.mode "certManager" }}startup-boost-issued-tls
{{- else }}startup-boost-tls
{{- end }}
{{- end }}

{{- define "startup-boost.excluded" -}}
{{ concat (list (include "startup-boost.namespace" .)) (include "startup-boost.systemNamespaces" . | fromJsonArray) .Values.namespaces.exclude | uniq | toJson }}
{{- end }}

{{/* A released chart names its own image in Chart.yaml. That digest holds only until the values name another image. */}}
{{- define "startup-boost.image" -}}
{{- $image := .Values.image }}
{{- $released := .Chart.Annotations | default dict }}
{{- $repository := $image.repository | default (index $released "startup-boost/image-repository") }}
{{- if not $repository }}
{{- fail "this copy of the chart names no image: pass --set image.repository=REGISTRY/startup-boost, or build and install one with `make deploy IMAGE=REGISTRY/startup-boost:TAG`" }}
{{- end }}
{{- $digest := $image.digest }}
{{- if not (or $image.repository $image.tag $digest) }}{{ $digest = index $released "startup-boost/image-digest" }}{{ end }}
{{- /* `make deploy` puts a digest behind the tag, so that a later tag replaces both. */}}
{{- $tag := $image.tag | default .Chart.AppVersion | toString }}
{{- if $digest }}{{ $tag = printf "%s@%s" (splitList "@" $tag | first) $digest }}{{ end }}
{{- printf "%s:%s" $repository $tag }}
{{- end }}
