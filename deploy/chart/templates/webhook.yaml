{{- $webhook := .Values.webhook -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "startup-boost.metadata" (list . "webhook") | nindent 2 }}
spec:
  replicas: {{ $webhook.replicas }}
  selector:
    matchLabels: {{- include "startup-boost.selector" "webhook" | nindent 6 }}
  strategy:
    {{- /* On the host's network a new replica may need the port of an old one. */}}
    rollingUpdate: {maxUnavailable: {{ ternary 1 0 $webhook.hostNetwork }}, maxSurge: 1}
  template:
    {{- include "startup-boost.template" (list . "webhook") | nindent 4 }}
      serviceAccountName: startup-boost-webhook
      {{- if $webhook.hostNetwork }}
      hostNetwork: true
      {{- end }}
      terminationGracePeriodSeconds: {{ add $webhook.shutdownDelaySeconds 15 }}
      containers:
        - name: webhook
          {{- include "startup-boost.container" . | nindent 10 }}
          args:
            - webhook
            - --port={{ $webhook.port }}
            - --metrics-port={{ $webhook.metricsPort }}
            - --tls-cert-file=/etc/startup-boost/tls/tls.crt
            - --tls-key-file=/etc/startup-boost/tls/tls.key
            - --shutdown-delay={{ $webhook.shutdownDelaySeconds }}
            {{- include "startup-boost.planningArgs" . | nindent 12 }}
            {{- range $webhook.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - {name: https, containerPort: {{ $webhook.port }}}
            - {name: metrics, containerPort: {{ $webhook.metricsPort }}}
          {{- include "startup-boost.probes" . | nindent 10 }}
          resources: {{- toYaml $webhook.resources | nindent 12 }}
          volumeMounts:
            - {name: tls, mountPath: /etc/startup-boost/tls, readOnly: true}
            - {name: rules, mountPath: /etc/startup-boost/rules, readOnly: true}
      volumes:
        {{- /* Naming the keys makes the kubelet wait until they are there. */}}
        - name: tls
          secret:
            secretName: {{ include "startup-boost.secret" . | quote }}
            items: [{key: tls.crt, path: tls.crt}, {key: tls.key, path: tls.key}]
        - name: rules
          configMap: {name: startup-boost-rules}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "startup-boost.metadata" (list . "rules") | nindent 2 }}
  {{- include "startup-boost.keptAnnotations" . }}
data:
  rules.yaml: |
    {{- dict "rules" .Values.rules | toYaml | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata: {{- include "startup-boost.metadata" (list . "webhook") | nindent 2 }}
spec:
  selector: {{- include "startup-boost.selector" "webhook" | nindent 4 }}
  ports:
    - {name: https, port: 443, targetPort: https}
{{- if gt (int $webhook.replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "startup-boost.metadata" (list . "webhook") | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "startup-boost.selector" "webhook" | nindent 6 }}
{{- end }}
