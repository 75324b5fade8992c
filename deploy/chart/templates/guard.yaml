{{- /* With --reuse-values, a release from before this value has no `guard` at all. */}}
{{- $enabled := dig "enabled" true (.Values.guard | default dict) }}
{{- /* Every supported version has the API, unless it was turned off. Only a render that knows the cluster's kinds can tell. */}}
{{- $served := or (not (include "startup-boost.runsHooks" .)) (.Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/ValidatingAdmissionPolicy") }}
{{- if and $enabled $served }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: startup-boost-guard
  labels: {{- include "startup-boost.labels" (list . "guard") | nindent 4 }}
  {{- include "startup-boost.keptAnnotations" . }}
spec:
  failurePolicy: Ignore
  matchConstraints:
    {{- /* No subresource. pods/status can change metadata too, but a status that is sent with a stale copy of it must pass. */}}
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods], scope: Namespaced}
    {{- /* This matches the pod before or after the update. The updater reads no plan on a pod without the label. */}}
    objectSelector:
      matchExpressions:
        - {key: startup-boost/managed, operator: Exists}
  matchConditions:
    - name: is-running-or-will
      expression: "!has(oldObject.metadata.deletionTimestamp) && !(oldObject.?status.?phase.orValue('') in ['Succeeded', 'Failed'])"
  variables:
    {{- range $name, $pod := dict "before" "oldObject" "after" "object" }}
    - name: {{ $name }}
      expression: |-
        {
          'label': string({{ $pod }}.metadata.?labels[?'startup-boost/managed'].orValue('')),
          'plan': string({{ $pod }}.metadata.?annotations[?'startup-boost/plan'].orValue('')),
          'status': string({{ $pod }}.metadata.?annotations[?'startup-boost/status'].orValue(''))
        }
    {{- end }}
    - name: onlyRemoves
      expression: variables.after.all(key, variables.after[key] in ['', variables.before[key]])
    {{- /* One that sets the whole of a pod's metadata drops our keys unawares, and would retry a refusal for ever. */}}
    - name: byController
      expression: request.userInfo.username.startsWith('system:')
    - name: removesFinalizer
      expression: oldObject.metadata.?finalizers.orValue([]).exists(name, !(name in object.metadata.?finalizers.orValue([])))
    {{- /* Whoever may resize the pod gains nothing by a forgery. That covers the updater and the drain, under any name. */}}
    - name: resize
      expression: authorizer.group('').resource('pods').subresource('resize').namespace(request.namespace).name(request.name).check('patch')
  validations:
    - expression: |-
        variables.after == variables.before ||
        (variables.onlyRemoves && (variables.byController || variables.removesFinalizer)) ||
        variables.resize.allowed() || variables.resize.errored()
      reason: Forbidden
      message: >-
        startup-boost resizes this pod by its label startup-boost/managed and its annotations startup-boost/plan and
        startup-boost/status. Leave them as they are: to change them takes the right to patch pods/resize.
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: startup-boost-guard
  labels: {{- include "startup-boost.labels" (list . "guard") | nindent 4 }}
  {{- include "startup-boost.keptAnnotations" . }}
spec:
  policyName: startup-boost-guard
  validationActions: [Deny]
{{- end }}
