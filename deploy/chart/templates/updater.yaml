{{- $updater := .Values.updater -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "startup-boost.metadata" (list . "updater") | nindent 2 }}
  {{- include "startup-boost.keptAnnotations" . }}
spec:
  replicas: {{ $updater.replicas }}
  selector:
    matchLabels: {{- include "startup-boost.selector" "updater" | nindent 6 }}
  template:
    {{- include "startup-boost.template" (list . "updater") | nindent 4 }}
      serviceAccountName: startup-boost-updater
      containers:
        - name: updater
          {{- include "startup-boost.container" . | nindent 10 }}
          args:
            - updater
            - --metrics-port={{ $updater.metricsPort }}
            - --concurrency={{ $updater.concurrency }}
            - --on-foreign-resize={{ $updater.onForeignResize }}
            {{- include "startup-boost.namespaceArgs" . | nindent 12 }}
            {{- include "startup-boost.planningArgs" . | nindent 12 }}
            - --webhook-configuration={{ include "startup-boost.configuration" . }}
            {{- if .Values.monitoring.workloadLabels }}
            - --workload-labels
            {{- end }}
            {{- if not $updater.events }}
            - --no-events
            {{- end }}
            {{- if eq .Values.tls.mode "selfSigned" }}
            - --tls-secret={{ include "startup-boost.secret" . }}
            {{- end }}
            {{- range $updater.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - {name: metrics, containerPort: {{ $updater.metricsPort }}}
          {{- include "startup-boost.probes" . | nindent 10 }}
          resources: {{- toYaml $updater.resources | nindent 12 }}
          volumeMounts:
            - {name: rules, mountPath: /etc/startup-boost/rules, readOnly: true}
      volumes:
        - name: rules
          configMap: {name: startup-boost-rules}
