{{- if .Values.networkPolicy.enabled }}
{{ include "startup-boost.networkPolicy" (dict "root" . "name" "traffic" "annotations" (include "startup-boost.kept" . | fromYaml)) }}
{{- end }}

{{- define "startup-boost.networkPolicy" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "startup-boost.metadata" (list .root .name) | nindent 2 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
{{- with .root.Values.networkPolicy }}
spec:
  podSelector:
    matchLabels: {{- include "startup-boost.selector" "" | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - {ports: [{port: https}], from: {{ toJson .webhookFrom }}}
    - {ports: [{port: metrics}], from: {{ toJson .metricsFrom }}}
  egress:
    - ports:
        {{- range .apiServerPorts }}
        - port: {{ . }}
        {{- end }}
        {{- /* Some clusters give pods the API server's name rather than its address. */}}
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
{{- end }}
{{- end }}
