{{- /*
The drain runs after Helm has deleted the release. A pre-delete hook that fails, as it does with a wrong image, would
leave the release as `uninstalling`, and Helm would refuse to install it again.
*/}}
{{- if and .Values.drain.enabled (include "startup-boost.runsHooks" .) }}
{{- $hook := include "startup-boost.hook" (list "post-delete" 0) | fromYaml }}
{{ include "startup-boost.role" (dict "root" . "kind" "ClusterRole" "component" "drain" "annotations" $hook "rules" (include "startup-boost.drainRules" . | fromYamlArray)) }}
---
{{ include "startup-boost.role" (dict "root" . "kind" "Role" "component" "drain" "annotations" $hook "rules" (include "startup-boost.drainLocalRules" . | fromYamlArray)) }}
{{- if .Values.networkPolicy.enabled }}
---
{{ include "startup-boost.networkPolicy" (dict "root" . "name" "drain" "annotations" $hook) }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "startup-boost.metadata" (list . "drain") | nindent 2 }}
  annotations: {{- include "startup-boost.hook" (list "post-delete" 1) | nindent 4 }}
spec:
  backoffLimit: 0
  template:
    {{- include "startup-boost.template" (list . "drain") | nindent 4 }}
      serviceAccountName: startup-boost-drain
      restartPolicy: Never
      containers:
        - name: drain
          {{- include "startup-boost.container" . | nindent 10 }}
          args:
            - updater
            - --drain
            - --webhook-configuration={{ include "startup-boost.configuration" . }}
            - --updater-deployment=startup-boost-updater
            - --concurrency={{ .Values.updater.concurrency }}
            - --on-foreign-resize={{ .Values.updater.onForeignResize }}
            {{- include "startup-boost.namespaceArgs" . | nindent 12 }}
            {{- include "startup-boost.args" . | nindent 12 }}
            {{- if not .Values.updater.events }}
            - --no-events
            {{- end }}
          resources: {{- toYaml .Values.updater.resources | nindent 12 }}
{{- end }}
