{{- /* Helm would wait out its own timeout on a drain that cannot start. It shows only a failed Job's name, so that says what is wrong. */}}
{{- if and .Values.drain.enabled (include "startup-boost.runsHooks" .) }}
{{ include "startup-boost.check" (dict
  "root" .
  "name" "drain-cannot-start"
  "hook" (include "startup-boost.hook" (list "post-delete" -1))
  "args" (list "--version")) }}
{{- end }}
