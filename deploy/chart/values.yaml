image:
  # A released chart has its own image as the default. The chart in a checkout has none.
  repository: ""
  # Default: the chart's appVersion.
  tag: ""
  # Pins the image, as `sha256:...`. A released chart pins its own.
  digest: ""
  pullPolicy: IfNotPresent

namespaces:
  # Boost only in these. Empty means all.
  include: []
  # Never boost in these. The release's own and the kube-* system namespaces are always left out.
  exclude: []

max:
  # The most CPU that a boost may give a container, such as "8".
  cpu: ""
  # The most memory, such as 16Gi.
  memory: ""

# What `cpu: auto` aims at, or twice the template if that is more.
autoCpu: "4"
# Cluster-wide defaults for these keys: until, hold, timeout, reboost, when-full, oom-bump.
defaults: {}
# Boosts for workloads whose templates you do not own. Quote sizes: Helm would read +1 as 1.
rules: []
# The labels of nodes that pin CPUs or memory. Guaranteed pods that may land there are not boosted.
pinnedNodeSelector: ""

csa:
  # Honour container-startup-autoscaler's label and annotations.
  enabled: true

vpa:
  # Honour VerticalPodAutoscalers. The webhook then sees every pod that has an owner.
  enabled: false

tls:
  # selfSigned, certManager or secret.
  mode: selfSigned
  # For `secret`: your Secret with tls.crt and tls.key, for startup-boost-webhook.NAMESPACE.svc.
  secretName: ""
  # For `secret`: the CA that signed it, as PEM text.
  caBundle: ""
  # For `certManager`: your own issuer. Empty makes a private CA.
  issuerRef: {}

webhook:
  # From two on there is a disruption budget.
  replicas: 2
  # Where it serves reviews.
  port: 8443
  # Where it serves metrics and health.
  metricsPort: 8080
  # For clusters whose API server cannot reach pods. The namespace must then allow it.
  hostNetwork: false
  # How long the API server waits before it creates the pod unboosted.
  timeoutSeconds: 3
  # How long a replica keeps serving once it is told to stop.
  shutdownDelaySeconds: 5
  # For the MutatingWebhookConfiguration.
  configurationAnnotations: {}
  # More flags.
  extraArgs: []
  # There is no CPU limit, since throttling would delay every boosted pod.
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 512Mi}

updater:
  # One leads, and the others stand by.
  replicas: 2
  # Where it serves metrics and health.
  metricsPort: 8080
  # The most writes under way at once.
  concurrency: 32
  # Whether to raise events on pods.
  events: true
  # adopt or restore.
  onForeignResize: adopt
  # More flags, CSA's among them.
  extraArgs: []
  # Enough for 1,000 managed pods. The limit leaves room for many times that.
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 1Gi}

drain:
  # Unboost every pod before the release is deleted.
  enabled: true

guard:
  # Keep those who may not resize a pod from changing its plan, its status and its label.
  enabled: true

networkPolicy:
  # Let in only reviews and scrapes, and let out only the API server's ports.
  enabled: false
  # Who may call the webhook, as NetworkPolicy peers. Empty means anyone.
  webhookFrom: []
  # Who may scrape metrics. Empty means anyone.
  metricsFrom: []
  # The API server's ports.
  apiServerPorts: [443, 6443]

monitoring:
  # A ServiceMonitor for the Prometheus Operator.
  serviceMonitor: false
  # A PrometheusRule with the alerts.
  alerts: false
  # A ConfigMap with the dashboard, for Grafana's sidecar.
  dashboard: false
  # Labels for those three.
  labels: {}
  # Label the startup and warm-up metrics by namespace and workload, for the 500 that last started a pod.
  workloadLabels: false

# One of trace, debug, info, warn, error, fatal, silent.
logLevel: info
# Installs into this namespace in place of the release's, as a subchart may need.
namespaceOverride: ""
# Where `helm test` makes its dry-run pod. Default: the first of `namespaces.include`, or `default`.
testNamespace: ""
# How long the check of the rules, and that a drain can start, may each take, the image's pull included.
hookTimeoutSeconds: 90
# For every object of the release.
commonLabels: {}
# For every pod of the release.
imagePullSecrets: []
# For every pod of the release.
priorityClassName: ""
# For every pod of the release, beside `kubernetes.io/os: linux`.
nodeSelector: {}
# For every pod of the release.
tolerations: []
# For every pod of the release.
affinity: {}
# For every pod of the release.
podLabels: {}
# For every pod of the release.
podAnnotations: {}
# For every pod of the release, laid over one that meets the restricted Pod Security level.
podSecurityContext: {}
# The same for every container.
securityContext: {}
# More environment variables for every container.
extraEnv: []
