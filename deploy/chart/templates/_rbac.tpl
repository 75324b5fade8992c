{{/* A service account with its rules, for the whole cluster or for one namespace, by default the release's. */}}
{{- define "startup-boost.role" -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ .kind }}
{{ include "startup-boost.roleMetadata" . }}
rules: {{- .rules | toYaml | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ .kind }}Binding
{{ include "startup-boost.roleMetadata" . }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ .kind }}, name: startup-boost-{{ .component }}}
subjects:
  - {kind: ServiceAccount, name: startup-boost-{{ .component }}, namespace: {{ include "startup-boost.namespace" .root | quote }}}
{{- if eq .kind "ClusterRole" }}
---
apiVersion: v1
kind: ServiceAccount
{{ include "startup-boost.roleMetadata" (merge (dict "kind" "ServiceAccount") .) }}
{{- end }}
{{- end }}

{{- define "startup-boost.roleMetadata" -}}
metadata:
  name: startup-boost-{{ .component }}
  {{- if ne .kind "ClusterRole" }}
  namespace: {{ .namespace | default (include "startup-boost.namespace" .root) | quote }}
  {{- end }}
  labels: {{- include "startup-boost.labels" (list .root .component) | nindent 4 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}

{{- define "startup-boost.vpaRules" }}
{{- if .Values.vpa.enabled }}
- {apiGroups: [autoscaling.k8s.io], resources: [verticalpodautoscalers], verbs: [list, watch]}
{{- end }}
{{- end }}

{{/* What a pod is planned from. */}}
{{- define "startup-boost.viewRules" }}
- {apiGroups: [""], resources: [nodes, namespaces, limitranges, resourcequotas, events], verbs: [list, watch]}
- {apiGroups: [apps], resources: [daemonsets], verbs: [list, watch]}
- {apiGroups: [scheduling.k8s.io], resources: [priorityclasses], verbs: [list, watch]}
- {apiGroups: [topology.node.k8s.io], resources: [noderesourcetopologies], verbs: [list, watch]}
{{- include "startup-boost.vpaRules" . }}
{{- end }}

{{- define "startup-boost.resizeRules" }}
- {apiGroups: [""], resources: [pods], verbs: [list, watch, patch]}
- {apiGroups: [""], resources: [pods/resize], verbs: [patch]}
{{- if .Values.updater.events }}
- {apiGroups: [""], resources: [events], verbs: [create]}
{{- end }}
{{- end }}

{{- define "startup-boost.updaterRules" }}
{{- include "startup-boost.resizeRules" . }}
{{- include "startup-boost.viewRules" . }}
- {apiGroups: [metrics.k8s.io], resources: [pods], verbs: [get, list]}
- {apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [list, watch]}
- {apiGroups: [quota.openshift.io], resources: [clusterresourcequotas], verbs: [list, watch]}
- {apiGroups: [admissionregistration.k8s.io], resources: [mutatingwebhookconfigurations], resourceNames: [{{ include "startup-boost.configuration" . }}], verbs: [list, watch{{ if eq .Values.tls.mode "selfSigned" }}, patch{{ end }}]}
{{- end }}

{{- define "startup-boost.pauseRules" }}
- {apiGroups: [""], resources: [configmaps], resourceNames: [startup-boost-pause], verbs: [list, watch]}
{{- end }}

{{- define "startup-boost.updaterLocalRules" }}
{{- include "startup-boost.pauseRules" . }}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
- {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [startup-boost], verbs: [get, update]}
{{- if eq .Values.tls.mode "selfSigned" }}
- {apiGroups: [""], resources: [secrets], resourceNames: [{{ include "startup-boost.secret" . }}], verbs: [list, watch, patch]}
- {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [{{ include "startup-boost.secret" . }}], verbs: [get, update]}
{{- end }}
{{- end }}

{{- define "startup-boost.drainRules" }}
{{- include "startup-boost.resizeRules" . }}
- {apiGroups: [""], resources: [limitranges], verbs: [list, watch]}
{{- include "startup-boost.vpaRules" . }}
- {apiGroups: [metrics.k8s.io], resources: [pods], verbs: [get]}
- {apiGroups: [admissionregistration.k8s.io], resources: [mutatingwebhookconfigurations], resourceNames: [{{ include "startup-boost.configuration" . }}], verbs: [delete]}
{{- end }}

{{- define "startup-boost.drainLocalRules" }}
- {apiGroups: [apps], resources: [deployments/scale], resourceNames: [startup-boost-updater], verbs: [patch]}
- {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [startup-boost], verbs: [delete]}
{{- end }}

{{- define "startup-boost.testRules" }}
- {apiGroups: [""], resources: [nodes], verbs: [list]}
- {apiGroups: [""], resources: [namespaces], verbs: [get]}
- {apiGroups: [""], resources: [configmaps], resourceNames: [startup-boost-pause], verbs: [get]}
- {apiGroups: [admissionregistration.k8s.io], resources: [mutatingwebhookconfigurations], verbs: [list]}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list]}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [list]}
{{- end }}

{{/* RBAC cannot tell a dry run from a real creation. */}}
{{- define "startup-boost.dryRunRules" }}
- {apiGroups: [""], resources: [pods], verbs: [create]}
{{- end }}
