{{ include "startup-boost.role" (dict "root" . "kind" "ClusterRole" "component" "webhook" "rules" (include "startup-boost.viewRules" . | fromYamlArray)) }}
---
{{ include "startup-boost.role" (dict "root" . "kind" "Role" "component" "webhook" "rules" (include "startup-boost.pauseRules" . | fromYamlArray)) }}
---
{{ include "startup-boost.role" (dict "root" . "kind" "ClusterRole" "component" "updater" "rules" (include "startup-boost.updaterRules" . | fromYamlArray)) }}
---
{{ include "startup-boost.role" (dict "root" . "kind" "Role" "component" "updater" "rules" (include "startup-boost.updaterLocalRules" . | fromYamlArray)) }}
