{{/*
Not empty if hooks may be rendered. Helm, Flux and Argo CD tell the chart which kinds the cluster has, and run each hook
at its time. A plain `helm template` does not, and kubectl would run every hook at once, the drain too.
*/}}
{{- define "startup-boost.runsHooks" }}{{ if .Capabilities.APIVersions.Has "batch/v1/Job" }}yes{{ end }}{{ end }}

{{/* The annotations of a hook that is removed once it has served. Takes the events and a weight. */}}
{{- define "startup-boost.hook" -}}
helm.sh/hook: {{ index . 0 }}
helm.sh/hook-weight: {{ index . 1 | quote }}
helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
helm.sh/hook-output-log-policy: hook-failed
{{- end }}

{{/* A Job that runs the program once, with no rights, and fails if that has not succeeded in time. */}}
{{- define "startup-boost.check" -}}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "startup-boost.metadata" (list .root .name) | nindent 2 }}
  annotations: {{- .hook | nindent 4 }}
spec:
  backoffLimit: 0
  activeDeadlineSeconds: {{ .root.Values.hookTimeoutSeconds | default 90 }}
  ttlSecondsAfterFinished: 3600
  template:
    {{- include "startup-boost.template" (list .root .name) | nindent 4 }}
      automountServiceAccountToken: false
      restartPolicy: Never
      containers:
        - name: check
          {{- include "startup-boost.container" .root | nindent 10 }}
          args: {{ toJson .args }}
          resources: {{- toYaml .root.Values.webhook.resources | nindent 12 }}
          {{- with .configMap }}
          volumeMounts: [{name: files, mountPath: /etc/startup-boost, readOnly: true}]
      volumes: [{name: files, configMap: {name: {{ . }}}}]
          {{- end }}
{{- end }}

{{/*
Helm runs no hook when a parent chart switches a subchart off. So a subchart's updater, and what it needs, get this
annotation. It then stays behind, and ends the boosts that are under way.
*/}}
{{- define "startup-boost.kept" }}{{ if not .Chart.IsRoot }}helm.sh/resource-policy: keep{{ end }}{{ end }}

{{/* The same, as a field of an object's metadata. */}}
{{- define "startup-boost.keptAnnotations" }}
{{- with include "startup-boost.kept" . }}
  annotations: { {{- . -}} }
{{- end }}
{{- end }}
