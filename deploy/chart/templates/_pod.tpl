{{/* The flags that both servers and the drain take. */}}
{{- define "startup-boost.args" -}}
- --log-level={{ .Values.logLevel }}
{{- range $resource, $most := .Values.max }}{{ if $most }}
- {{ printf "--max-%s=%v" $resource $most | quote }}
{{- end }}{{ end }}
{{- if .Values.vpa.enabled }}
- --vpa
{{- end }}
{{- if not .Values.csa.enabled }}
- --no-csa
{{- end }}
{{- end }}

{{/* Both servers make plans, and must make the same. */}}
{{- define "startup-boost.planningArgs" -}}
- --rules=/etc/startup-boost/rules/rules.yaml
- --rules-optional
{{ include "startup-boost.args" . }}
{{- with .Values.autoCpu }}
- {{ printf "--auto-cpu=%v" . | quote }}
{{- end }}
{{- range $key, $value := .Values.defaults }}
- {{ printf "--default-%s=%v" $key $value | quote }}
{{- end }}
{{- with .Values.pinnedNodeSelector }}
- {{ printf "--pinned-node-selector=%s" . | quote }}
{{- end }}
{{- end }}

{{/* The namespace lists bind whatever resizes pods. */}}
{{- define "startup-boost.namespaceArgs" -}}
- --exclude-namespaces={{ include "startup-boost.excluded" . | fromJsonArray | join "," }}
{{- with .Values.namespaces.include }}
- --include-namespaces={{ join "," . }}
{{- end }}
{{- end }}

{{/* A pod template, up to its list of containers. Takes the root and a component. */}}
{{- define "startup-boost.template" -}}
{{- $values := (index . 0).Values }}
{{- $component := index . 1 -}}
metadata:
  labels: {{- merge (include "startup-boost.selector" $component | fromYaml) $values.podLabels (include "startup-boost.labels" . | fromYaml) | toYaml | nindent 4 }}
  {{- with $values.podAnnotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  enableServiceLinks: false
  {{- /* The image names its user. Naming one here too would keep OpenShift from assigning its own. */}}
  {{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
  securityContext: {{ mergeOverwrite $restricted ($values.podSecurityContext | default dict) | toJson }}
  nodeSelector: {{ merge (dict "kubernetes.io/os" "linux") $values.nodeSelector | toJson }}
  {{- range $key := list "imagePullSecrets" "priorityClassName" "tolerations" "affinity" }}
  {{- with index $values $key }}
  {{ $key }}: {{ toJson . }}
  {{- end }}
  {{- end }}
  topologySpreadConstraints:
    {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
    - topologyKey: {{ . }}
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels: {{- include "startup-boost.selector" $component | nindent 10 }}
    {{- end }}
{{- end }}

{{- define "startup-boost.container" -}}
image: {{ include "startup-boost.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- $restricted := dict "allowPrivilegeEscalation" false "readOnlyRootFilesystem" true "capabilities" (dict "drop" (list "ALL")) }}
securityContext: {{ mergeOverwrite $restricted (.Values.securityContext | default dict) | toJson }}
{{- with .Values.extraEnv }}
env: {{ toJson . }}
{{- end }}
{{- end }}

{{- define "startup-boost.probes" -}}
readinessProbe:
  httpGet: {path: /readyz, port: metrics}
  periodSeconds: 2
  timeoutSeconds: 3
livenessProbe:
  httpGet: {path: /healthz, port: metrics}
  timeoutSeconds: 5
  failureThreshold: 6
{{- end }}
