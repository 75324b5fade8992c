image:
  # The image's repository. A released chart defaults to its own image. With the chart in a clone, you must set this.
  repository: ""
  # The image's tag. The default is the chart's appVersion.
  tag: ""
  # The image's digest, as `sha256:...`. A released chart defaults to the digest of its own image.
  digest: ""
  # When a node pulls the image.
  pullPolicy: IfNotPresent

namespaces:
  # Boost only in these namespaces. An empty list means all.
  include: []
  # Never boost in these namespaces. The release's namespace, kube-system, kube-public and kube-node-lease are always left out.
  exclude: []

max:
  # The most CPU that a boost may give a container, such as "8".
  cpu: ""
  # The most memory that a boost may give a container, such as 16Gi.
  memory: ""

# The CPU that `cpu: auto` aims at, unless twice the template's limit is more.
autoCpu: "4"
# Cluster-wide defaults for these keys: until, hold, timeout, reboost, when-full, oom-bump.
defaults: {}
# Rules that boost workloads without annotations. Quote their sizes, because Helm would read +1 as 1.
rules: []
# Selects the nodes with the static CPU or memory manager. A Guaranteed pod that could be scheduled there is not boosted.
pinnedNodeSelector: ""

csa:
  # Read container-startup-autoscaler's label and annotations.
  enabled: true

vpa:
  # Read VerticalPodAutoscalers. The webhook is then called for every pod that has an owner.
  enabled: false

tls:
  # Who issues the webhook's certificate: selfSigned, certManager or secret.
  mode: selfSigned
  # In the mode `secret`, your Secret with tls.crt and tls.key, for startup-boost-webhook.NAMESPACE.svc.
  secretName: ""
  # In the mode `secret`, the CA that signed the certificate, as PEM text.
  caBundle: ""
  # In the mode `certManager`, your own issuer. If this is empty, the chart makes a private CA.
  issuerRef: {}

webhook:
  # How many webhook pods run. With two or more, the chart adds a PodDisruptionBudget.
  replicas: 2
  # The port that the API server calls.
  port: 8443
  # The port for metrics and health checks.
  metricsPort: 8080
  # Use the node's network, for clusters whose API server cannot reach pods. The namespace's Pod Security level must allow it.
  hostNetwork: false
  # How long the API server waits before it creates the pod unboosted.
  timeoutSeconds: 3
  # How long a replica keeps serving once it is told to stop.
  shutdownDelaySeconds: 5
  # Annotations for the MutatingWebhookConfiguration.
  configurationAnnotations: {}
  # More flags for the webhook. Give the updater those that bear on plans too.
  extraArgs: []
  # The webhook has no CPU limit, because throttling it would delay every pod that it boosts.
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 512Mi}

updater:
  # How many updater pods run. One is the leader, and the others stand by.
  replicas: 2
  # The port for metrics and health checks.
  metricsPort: 8080
  # The most writes to the API server that may be under way at once.
  concurrency: 32
  # Emit events on pods.
  events: true
  # When someone else resizes a managed pod, `adopt` keeps their size and `restore` undoes it.
  onForeignResize: adopt
  # More flags for the updater. It also takes those of container-startup-autoscaler.
  extraArgs: []
  # The requests are enough for 1,000 managed pods. The limit is enough for many times that.
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 1Gi}

drain:
  # Unboost every pod when the release is deleted.
  enabled: true

guard:
  # Let only users who may resize a pod change the labels and annotations that startup-boost writes on it.
  enabled: true

networkPolicy:
  # Allow only admission reviews and metrics scrapes in, and only connections to the API server's ports out.
  enabled: false
  # Who may call the webhook, as NetworkPolicy peers. An empty list means anyone.
  webhookFrom: []
  # Who may scrape metrics. An empty list means anyone.
  metricsFrom: []
  # The API server's ports.
  apiServerPorts: [443, 6443]

monitoring:
  # Install a ServiceMonitor for the Prometheus Operator.
  serviceMonitor: false
  # Install a PrometheusRule with the alerts.
  alerts: false
  # Install a ConfigMap with the dashboard, for Grafana's sidecar.
  dashboard: false
  # Labels for the ServiceMonitor, the PrometheusRule and the dashboard's ConfigMap.
  labels: {}
  # Label the startup and warm-up metrics by namespace and workload, for the 500 workloads that last started a pod.
  workloadLabels: false

# One of trace, debug, info, warn, error, fatal, silent.
logLevel: info
# Install into this namespace in place of the release's. This is meant for use as a subchart.
namespaceOverride: ""
# The namespace of `helm test`'s dry-run pod. The default is the first of `namespaces.include`, or `default`.
testNamespace: ""
# The timeout, with the image pull, of the Helm hooks that check the rules and check that the uninstall Job can start.
hookTimeoutSeconds: 90
# Labels for every object of the release.
commonLabels: {}
# For every pod of the release.
imagePullSecrets: []
# For every pod of the release.
priorityClassName: ""
# For every pod of the release. It is added to `kubernetes.io/os: linux`.
nodeSelector: {}
# For every pod of the release.
tolerations: []
# For every pod of the release.
affinity: {}
# For every pod of the release.
podLabels: {}
# For every pod of the release.
podAnnotations: {}
# For every pod of the release. It is merged over a default that meets the restricted Pod Security level.
podSecurityContext: {}
# For every container of the release. It is merged over a default that meets the restricted Pod Security level.
securityContext: {}
# More environment variables for every container.
extraEnv: []
