# Written by `make generate`.
# Unboosts every pod. Run it before you delete the rest.
---
# Source: startup-boost/templates/drain.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: startup-boost-drain
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: drain
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
  annotations:
    helm.sh/hook: post-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed
    helm.sh/hook-weight: "0"


---
# Source: startup-boost/templates/drain.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: startup-boost-drain
  labels:
    app.kubernetes.io/component: drain
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
  annotations:
    helm.sh/hook: post-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed
    helm.sh/hook-weight: "0"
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
    - limitranges
    verbs:
    - list
    - watch
  - apiGroups:
    - metrics.k8s.io
    resources:
    - pods
    verbs:
    - get
  - apiGroups:
    - admissionregistration.k8s.io
    resourceNames:
    - zz-startup-boost
    resources:
    - mutatingwebhookconfigurations
    verbs:
    - delete


---
# Source: startup-boost/templates/drain.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: startup-boost-drain
  labels:
    app.kubernetes.io/component: drain
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
  annotations:
    helm.sh/hook: post-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed
    helm.sh/hook-weight: "0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: startup-boost-drain}
subjects:
  - {kind: ServiceAccount, name: startup-boost-drain, namespace: "startup-boost"}


---
# Source: startup-boost/templates/drain.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: startup-boost-drain
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: drain
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
  annotations:
    helm.sh/hook: post-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed
    helm.sh/hook-weight: "0"
rules:
  - apiGroups:
    - apps
    resourceNames:
    - startup-boost-updater
    resources:
    - deployments/scale
    verbs:
    - patch
  - apiGroups:
    - coordination.k8s.io
    resourceNames:
    - startup-boost
    resources:
    - leases
    verbs:
    - delete


---
# Source: startup-boost/templates/drain.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: startup-boost-drain
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: drain
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
  annotations:
    helm.sh/hook: post-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed
    helm.sh/hook-weight: "0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: startup-boost-drain}
subjects:
  - {kind: ServiceAccount, name: startup-boost-drain, namespace: "startup-boost"}


---
# Source: startup-boost/templates/drain.yaml
apiVersion: batch/v1
kind: Job
metadata:
  name: startup-boost-drain
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: drain
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: kubectl
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
  annotations:
    helm.sh/hook: post-delete
    helm.sh/hook-weight: "1"
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed
spec:
  backoffLimit: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/component: drain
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
              app.kubernetes.io/component: drain
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: startup-boost
              app.kubernetes.io/component: drain
      serviceAccountName: startup-boost-drain
      restartPolicy: Never
      containers:
        - name: drain
          image: "startup-boost:0.3.0"
          imagePullPolicy: IfNotPresent
          securityContext: {"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true}
          args:
            - updater
            - --drain
            - --webhook-configuration=zz-startup-boost
            - --updater-deployment=startup-boost-updater
            - --concurrency=32
            - --on-foreign-resize=adopt
            - --exclude-namespaces=startup-boost,kube-system,kube-public,kube-node-lease
            - --log-level=info
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 50m
              memory: 64Mi


