# Written by `make generate`.
# startup-boost, rendered from the chart with its default values.
apiVersion: v1
kind: Namespace
metadata:
  name: startup-boost
  labels: {pod-security.kubernetes.io/warn: restricted}
---
# Source: startup-boost/templates/webhook.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: startup-boost-webhook
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: startup-boost
      app.kubernetes.io/component: webhook

---
# Source: startup-boost/templates/rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: startup-boost-webhook
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0

---
# Source: startup-boost/templates/rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: startup-boost-updater
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: updater
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0

---
# Source: startup-boost/templates/tls.yaml
apiVersion: v1
kind: Secret
metadata:
  name: startup-boost-tls
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: tls
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
type: Opaque

---
# Source: startup-boost/templates/webhook.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: startup-boost-rules
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: rules
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
data:
  rules.yaml: |
    rules: []

---
# Source: startup-boost/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: startup-boost-webhook
  labels:
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
rules:
  - apiGroups:
    - ""
    resources:
    - nodes
    - namespaces
    - limitranges
    - resourcequotas
    - events
    verbs:
    - list
    - watch
  - apiGroups:
    - apps
    resources:
    - daemonsets
    verbs:
    - list
    - watch
  - apiGroups:
    - scheduling.k8s.io
    resources:
    - priorityclasses
    verbs:
    - list
    - watch
  - apiGroups:
    - topology.node.k8s.io
    resources:
    - noderesourcetopologies
    verbs:
    - list
    - watch

---
# Source: startup-boost/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: startup-boost-updater
  labels:
    app.kubernetes.io/component: updater
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
rules:
  - apiGroups:
    - ""
    resources:
    - pods
    verbs:
    - list
    - watch
    - patch
  - apiGroups:
    - ""
    resources:
    - pods/resize
    verbs:
    - patch
  - apiGroups:
    - ""
    resources:
    - events
    verbs:
    - create
  - apiGroups:
    - ""
    resources:
    - nodes
    - namespaces
    - limitranges
    - resourcequotas
    - events
    verbs:
    - list
    - watch
  - apiGroups:
    - apps
    resources:
    - daemonsets
    verbs:
    - list
    - watch
  - apiGroups:
    - scheduling.k8s.io
    resources:
    - priorityclasses
    verbs:
    - list
    - watch
  - apiGroups:
    - topology.node.k8s.io
    resources:
    - noderesourcetopologies
    verbs:
    - list
    - watch
  - apiGroups:
    - metrics.k8s.io
    resources:
    - pods
    verbs:
    - get
    - list
  - apiGroups:
    - autoscaling
    resources:
    - horizontalpodautoscalers
    verbs:
    - list
    - watch
  - apiGroups:
    - quota.openshift.io
    resources:
    - clusterresourcequotas
    verbs:
    - list
    - watch
  - apiGroups:
    - admissionregistration.k8s.io
    resourceNames:
    - zz-startup-boost
    resources:
    - mutatingwebhookconfigurations
    verbs:
    - list
    - watch
    - patch

---
# Source: startup-boost/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: startup-boost-webhook
  labels:
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: startup-boost-webhook}
subjects:
  - {kind: ServiceAccount, name: startup-boost-webhook, namespace: "startup-boost"}

---
# Source: startup-boost/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: startup-boost-updater
  labels:
    app.kubernetes.io/component: updater
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: startup-boost-updater}
subjects:
  - {kind: ServiceAccount, name: startup-boost-updater, namespace: "startup-boost"}

---
# Source: startup-boost/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: startup-boost-webhook
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
rules:
  - apiGroups:
    - ""
    resourceNames:
    - startup-boost-pause
    resources:
    - configmaps
    verbs:
    - list
    - watch

---
# Source: startup-boost/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: startup-boost-updater
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: updater
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
rules:
  - apiGroups:
    - ""
    resourceNames:
    - startup-boost-pause
    resources:
    - configmaps
    verbs:
    - list
    - watch
  - apiGroups:
    - coordination.k8s.io
    resources:
    - leases
    verbs:
    - create
  - apiGroups:
    - coordination.k8s.io
    resourceNames:
    - startup-boost
    resources:
    - leases
    verbs:
    - get
    - update
  - apiGroups:
    - ""
    resourceNames:
    - startup-boost-tls
    resources:
    - secrets
    verbs:
    - list
    - watch
    - patch
  - apiGroups:
    - coordination.k8s.io
    resourceNames:
    - startup-boost-tls
    resources:
    - leases
    verbs:
    - get
    - update

---
# Source: startup-boost/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: startup-boost-webhook
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: startup-boost-webhook}
subjects:
  - {kind: ServiceAccount, name: startup-boost-webhook, namespace: "startup-boost"}

---
# Source: startup-boost/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: startup-boost-updater
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: updater
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: startup-boost-updater}
subjects:
  - {kind: ServiceAccount, name: startup-boost-updater, namespace: "startup-boost"}

---
# Source: startup-boost/templates/monitoring.yaml
apiVersion: v1
kind: Service
metadata:
  name: startup-boost-metrics
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: metrics
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: startup-boost
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}

---
# Source: startup-boost/templates/webhook.yaml
apiVersion: v1
kind: Service
metadata:
  name: startup-boost-webhook
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  selector:
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/component: webhook
  ports:
    - {name: https, port: 443, targetPort: https}

---
# Source: startup-boost/templates/updater.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: startup-boost-updater
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: updater
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: startup-boost
      app.kubernetes.io/component: updater
  template:
    metadata:
      labels:
        app.kubernetes.io/component: updater
        app.kubernetes.io/instance: startup-boost
        app.kubernetes.io/managed-by: kubectl
        app.kubernetes.io/name: startup-boost
        app.kubernetes.io/version: 0.3.0
        helm.sh/chart: startup-boost-0.3.0
    spec:
      enableServiceLinks: false
      securityContext: {"runAsNonRoot":true,"seccompProfile":{"type":"RuntimeDefault"}}
      nodeSelector: {"kubernetes.io/os":"linux"}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: startup-boost
              app.kubernetes.io/component: updater
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: startup-boost
              app.kubernetes.io/component: updater
      serviceAccountName: startup-boost-updater
      containers:
        - name: updater
          image: "startup-boost:0.3.0"
          imagePullPolicy: IfNotPresent
          securityContext: {"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true}
          args:
            - updater
            - --metrics-port=8080
            - --concurrency=32
            - --on-foreign-resize=adopt
            - --exclude-namespaces=startup-boost,kube-system,kube-public,kube-node-lease
            - --rules=/etc/startup-boost/rules/rules.yaml
            - --rules-optional
            - --log-level=info
            - "--auto-cpu=4"
            - --webhook-configuration=zz-startup-boost
            - --tls-secret=startup-boost-tls
          ports:
            - {name: metrics, containerPort: 8080}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 50m
              memory: 64Mi
          volumeMounts:
            - {name: rules, mountPath: /etc/startup-boost/rules, readOnly: true}
      volumes:
        - name: rules
          configMap: {name: startup-boost-rules}

---
# Source: startup-boost/templates/webhook.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: startup-boost-webhook
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: startup-boost
      app.kubernetes.io/component: webhook
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels:
        app.kubernetes.io/component: webhook
        app.kubernetes.io/instance: startup-boost
        app.kubernetes.io/managed-by: kubectl
        app.kubernetes.io/name: startup-boost
        app.kubernetes.io/version: 0.3.0
        helm.sh/chart: startup-boost-0.3.0
    spec:
      enableServiceLinks: false
      securityContext: {"runAsNonRoot":true,"seccompProfile":{"type":"RuntimeDefault"}}
      nodeSelector: {"kubernetes.io/os":"linux"}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: startup-boost
              app.kubernetes.io/component: webhook
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: startup-boost
              app.kubernetes.io/component: webhook
      serviceAccountName: startup-boost-webhook
      terminationGracePeriodSeconds: 20
      containers:
        - name: webhook
          image: "startup-boost:0.3.0"
          imagePullPolicy: IfNotPresent
          securityContext: {"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true}
          args:
            - webhook
            - --port=8443
            - --metrics-port=8080
            - --tls-cert-file=/etc/startup-boost/tls/tls.crt
            - --tls-key-file=/etc/startup-boost/tls/tls.key
            - --shutdown-delay=5
            - --rules=/etc/startup-boost/rules/rules.yaml
            - --rules-optional
            - --log-level=info
            - "--auto-cpu=4"
          ports:
            - {name: https, containerPort: 8443}
            - {name: metrics, containerPort: 8080}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 64Mi
          volumeMounts:
            - {name: tls, mountPath: /etc/startup-boost/tls, readOnly: true}
            - {name: rules, mountPath: /etc/startup-boost/rules, readOnly: true}
      volumes:
        - name: tls
          secret:
            secretName: "startup-boost-tls"
            items: [{key: tls.crt, path: tls.crt}, {key: tls.key, path: tls.key}]
        - name: rules
          configMap: {name: startup-boost-rules}

---
# Source: startup-boost/templates/configuration.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: zz-startup-boost
  labels:
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
  annotations:
    admissions.enforcer/disabled: "true"
    startup-boost/tls-secret: startup-boost-tls
webhooks:
  - name: boost.pods.startup-boost
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 3
    clientConfig:
      service: {name: startup-boost-webhook, namespace: "startup-boost", path: /mutate, port: 443}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
    namespaceSelector:
      matchExpressions:
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: ["startup-boost","kube-system","kube-public","kube-node-lease"]}
        - {key: startup-boost/enabled, operator: NotIn, values: ["true","True","TRUE","yes","Yes","YES","on","On","ON"]}
    objectSelector:
      matchExpressions:
        - {key: app.kubernetes.io/name, operator: NotIn, values: [startup-boost]}
    matchConditions:
      - name: asks-for-a-boost
        expression: |-
          (has(object.metadata.annotations) && object.metadata.annotations.exists(k, k.matches('(?i)(^|[.])startup-boost/'))) ||
          (object.metadata.?labels[?'startup-boost/managed'].hasValue()) ||
          (object.metadata.?labels[?'csa.expediagroup.com/enabled'].orValue('') == 'true')
  - name: namespaces.pods.startup-boost
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 3
    clientConfig:
      service: {name: startup-boost-webhook, namespace: "startup-boost", path: /mutate, port: 443}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
    namespaceSelector:
      matchExpressions:
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: ["startup-boost","kube-system","kube-public","kube-node-lease"]}
        - {key: startup-boost/enabled, operator: In, values: ["true","True","TRUE","yes","Yes","YES","on","On","ON"]}
    objectSelector:
      matchExpressions:
        - {key: app.kubernetes.io/name, operator: NotIn, values: [startup-boost]}

---
# Source: startup-boost/templates/guard.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: startup-boost-guard
  labels:
    app.kubernetes.io/component: guard
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  failurePolicy: Ignore
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods], scope: Namespaced}
    objectSelector:
      matchExpressions:
        - {key: startup-boost/managed, operator: Exists}
  matchConditions:
    - name: is-running-or-will
      expression: "!has(oldObject.metadata.deletionTimestamp) && !(oldObject.?status.?phase.orValue('') in ['Succeeded', 'Failed'])"
  variables:
    - name: after
      expression: |-
        {
          'label': string(object.metadata.?labels[?'startup-boost/managed'].orValue('')),
          'plan': string(object.metadata.?annotations[?'startup-boost/plan'].orValue('')),
          'status': string(object.metadata.?annotations[?'startup-boost/status'].orValue(''))
        }
    - name: before
      expression: |-
        {
          'label': string(oldObject.metadata.?labels[?'startup-boost/managed'].orValue('')),
          'plan': string(oldObject.metadata.?annotations[?'startup-boost/plan'].orValue('')),
          'status': string(oldObject.metadata.?annotations[?'startup-boost/status'].orValue(''))
        }
    - name: onlyRemoves
      expression: variables.after.all(key, variables.after[key] in ['', variables.before[key]])
    - name: byController
      expression: request.userInfo.username.startsWith('system:')
    - name: removesFinalizer
      expression: oldObject.metadata.?finalizers.orValue([]).exists(name, !(name in object.metadata.?finalizers.orValue([])))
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
# Source: startup-boost/templates/guard.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: startup-boost-guard
  labels:
    app.kubernetes.io/component: guard
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  policyName: startup-boost-guard
  validationActions: [Deny]
