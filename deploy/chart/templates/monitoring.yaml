{{- $metadata := merge (include "startup-boost.metadata" (list . "metrics") | fromYaml) (dict "labels" .Values.monitoring.labels) }}
apiVersion: v1
kind: Service
metadata: {{- include "startup-boost.metadata" (list . "metrics") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "startup-boost.selector" "" | nindent 4 }}
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}
{{- if .Values.monitoring.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- toYaml $metadata | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "startup-boost.selector" "metrics" | nindent 6 }}
  {{- /* Prometheus would otherwise rename our label `namespace`, and put the namespace of our pods there. */}}
  endpoints: [{port: metrics{{ if .Values.monitoring.workloadLabels }}, honorLabels: true{{ end }}}]
{{- end }}
{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- toYaml $metadata | nindent 2 }}
spec: {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- merge (dict "labels" (dict "grafana_dashboard" "1")) $metadata | toYaml | nindent 2 }}
data:
  startup-boost.json: {{ .Files.Get "files/dashboard.json" | toJson }}
{{- end }}
