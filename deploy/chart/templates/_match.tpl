{{/* The CEL that picks the pods which the webhook needs to see. It may pick more, and never fewer. */}}
{{- define "startup-boost.match" -}}
{{- $any := list "has(object.metadata.annotations) && object.metadata.annotations.exists(k, k.matches('(?i)(^|[.])startup-boost/'))" }}
{{- /* A webhook that ran after ours may have replaced all annotations. */}}
{{- $any = append $any "object.metadata.?labels[?'startup-boost/managed'].hasValue()" }}
{{- if .Values.csa.enabled }}
{{- $any = append $any "object.metadata.?labels[?'csa.expediagroup.com/enabled'].orValue('') == 'true'" }}
{{- end }}
{{- if .Values.vpa.enabled }}
{{- $any = append $any "has(object.metadata.ownerReferences)" }}
{{- end }}
{{- range .Values.rules }}
{{- if not (has (toString .boost.enabled) (list "false" "no" "off")) }}
{{- $any = append $any (include "startup-boost.matchRule" (.match | default dict)) }}
{{- end }}
{{- end }}
{{- $expression := $any | uniq | join ") ||\n(" | printf "(%s)" }}
{{- /* The API server refuses an expression much longer than this. */}}
{{- if gt (len $expression) 50000 }}true{{ else }}{{ $expression }}{{ end }}
{{- end }}

{{/* One pattern or a list of them, as a group of a regular expression. */}}
{{- define "startup-boost.alternatives" -}}
{{- $all := list }}
{{- range kindIs "string" . | ternary (list .) . }}{{ $all = append $all (trim . | regexQuoteMeta | replace "\\*" ".*") }}{{ end }}
{{- join "|" $all | printf "(%s)" }}
{{- end }}

{{- define "startup-boost.globs" -}}
{{- include "startup-boost.alternatives" . | printf "^%s$" | toJson }}
{{- end }}

{{/* A tag and a digest may follow what an image's pattern matches. */}}
{{- define "startup-boost.imageGlobs" -}}
{{- include "startup-boost.alternatives" . | printf "^%s(:[^/]*)?(@.*)?$" | toJson }}
{{- end }}

{{- define "startup-boost.matchRule" -}}
{{- $all := list }}
{{- with .namespaces }}{{ $all = append $all (printf "request.namespace.matches(%s)" (include "startup-boost.globs" .)) }}{{ end }}
{{- with .runtimeClasses }}{{ $all = append $all (printf "object.spec.?runtimeClassName.orValue('').matches(%s)" (include "startup-boost.globs" .)) }}{{ end }}
{{- with .owners }}
{{- $kinds := include "startup-boost.globs" . }}
{{- $all = append $all (printf "(''.matches(%s) || object.metadata.?ownerReferences.orValue([]).exists(o, o.kind.matches(%s)))" $kinds $kinds) }}
{{- end }}
{{- range regexFindAll "[^,(]+(\\([^)]*\\))?" (.labels | default "") -1 }}
{{- $term := trim . }}
{{- $key := regexFind "[A-Za-z0-9][\\w./-]*" $term }}
{{- $label := printf "object.metadata.?labels[?%s]" (toJson $key) }}
{{- $rest := trimPrefix $key $term | trim }}
{{- if hasPrefix "!" $term }}{{ $all = append $all (printf "!%s.hasValue()" $label) }}
{{- else if regexMatch "^(=|in[ (]|!=|notin[ (])" $rest }}
{{- $values := regexReplaceAll "^(==?|!=|(not)?in)|[()\\s]" $rest "" | splitList "," | toJson }}
{{- $all = append $all (printf "%s(%s.orValue('/') in %s)" (regexMatch "^(!|not)" $rest | ternary "!" "") $label $values) }}
{{- else if $key }}{{ $all = append $all (printf "%s.hasValue()" $label) }}
{{- end }}
{{- end }}
{{- $container := list }}
{{- with .images }}{{ $container = append $container (printf "c.?image.orValue('').matches(%s)" (include "startup-boost.imageGlobs" .)) }}{{ end }}
{{- with .containers }}{{ $container = append $container (printf "c.name.matches(%s)" (include "startup-boost.globs" .)) }}{{ end }}
{{- with join " && " $container }}
{{- $all = append $all (printf "(object.spec.containers + object.spec.?initContainers.orValue([])).exists(c, %s)" .) }}
{{- end }}
{{- join " && " $all | default "true" }}
{{- end }}

{{/* What a platform has added to the live namespaceSelector. Helm 4 sees no conflict in applying the same value again. */}}
{{- define "startup-boost.platformExpressions" -}}
{{- $live := lookup "admissionregistration.k8s.io/v1" "MutatingWebhookConfiguration" "" (include "startup-boost.configuration" .) }}
{{- range dig "namespaceSelector" "matchExpressions" list ($live.webhooks | default (list dict) | first) }}
{{- $ours := and (eq .key "kubernetes.io/metadata.name") (or (eq .operator "In") (has "kube-node-lease" (.values | default list))) }}
{{- if not (or $ours (eq .key "startup-boost/enabled")) }}
- {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}
