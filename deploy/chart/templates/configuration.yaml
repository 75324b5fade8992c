apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: {{ include "startup-boost.configuration" . }}
  labels: {{- include "startup-boost.labels" (list . "webhook") | nindent 4 }}
  {{- /* AKS would add to the namespaceSelector and so come to own it, and Helm 4 then refuses to change it. */}}
  {{- $annotations := mergeOverwrite (dict "admissions.enforcer/disabled" "true") (.Values.webhook.configurationAnnotations | default dict) }}
  {{- $_ := set $annotations "startup-boost/tls-secret" (include "startup-boost.secret" .) }}
  {{- if eq .Values.tls.mode "certManager" }}
  {{- $_ := set $annotations "cert-manager.io/inject-ca-from" (printf "%s/startup-boost-webhook" (include "startup-boost.namespace" .)) }}
  {{- end }}
  annotations: {{- toYaml $annotations | nindent 4 }}
webhooks:
  {{- /* A namespace matches exactly one of the two. Where it has opted in, every pod is sent. */}}
  {{- range $hasOptedIn := list false true }}
  {{- with $ }}
  - name: {{ $hasOptedIn | ternary "namespaces" "boost" }}.pods.startup-boost
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    reinvocationPolicy: IfNeeded
    timeoutSeconds: {{ .Values.webhook.timeoutSeconds }}
    clientConfig:
      service: {name: startup-boost-webhook, namespace: {{ include "startup-boost.namespace" . | quote }}, path: /mutate, port: 443}
      {{- if eq .Values.tls.mode "secret" }}
      {{- $ca := required "tls.mode=secret needs tls.caBundle: pass --set-file tls.caBundle=ca.crt" .Values.tls.caBundle }}
      caBundle: {{ contains "-----BEGIN" $ca | ternary (b64enc $ca) (nospace $ca) | quote }}
      {{- end }}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
    namespaceSelector:
      matchExpressions:
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: {{ include "startup-boost.excluded" . }}}
        {{- with .Values.namespaces.include }}
        - {key: kubernetes.io/metadata.name, operator: In, values: {{ toJson . }}}
        {{- end }}
        - {key: startup-boost/enabled, operator: {{ $hasOptedIn | ternary "In" "NotIn" }}, values: {{ include "startup-boost.optedIn" . }}}
        {{- with include "startup-boost.platformExpressions" . | trim }}{{ nindent 8 . }}{{ end }}
    {{- /* Our own pods never wait for us, even where kustomize has moved them out of the namespace named above. */}}
    objectSelector:
      matchExpressions:
        - {key: app.kubernetes.io/name, operator: NotIn, values: [startup-boost]}
    {{- if not $hasOptedIn }}
    matchConditions:
      - name: asks-for-a-boost
        expression: |-
          {{- include "startup-boost.match" . | nindent 10 }}
    {{- end }}
  {{- end }}
  {{- end }}
