{{- $kept := include "startup-boost.kept" . | fromYaml -}}
{{ include "startup-boost.role" (dict "root" . "kind" "ClusterRole" "component" "webhook" "rules" (include "startup-boost.viewRules" . | fromYamlArray)) }}
---
{{ include "startup-boost.role" (dict "root" . "kind" "Role" "component" "webhook" "rules" (include "startup-boost.pauseRules" . | fromYamlArray)) }}
---
{{ include "startup-boost.role" (dict "root" . "kind" "ClusterRole" "component" "updater" "annotations" $kept "rules" (include "startup-boost.updaterRules" . | fromYamlArray)) }}
---
{{ include "startup-boost.role" (dict "root" . "kind" "Role" "component" "updater" "annotations" $kept "rules" (include "startup-boost.updaterLocalRules" . | fromYamlArray)) }}
