# With `sidecar`, the gateway runs in the agent's pod and hides the keys. With `separate`, it has its own pod, and a
# NetworkPolicy lets agents reach only the gateway and DNS.
layout: sidecar

# The name of the chart's objects, which these comments write as `<name>`. By default it is the release's name,
# followed by `-gateway` unless it contains that word.
fullnameOverride: ""

# Leaves out every user and group id, so that OpenShift can assign them. A sidecar and its agent then share a user, so
# `capture` is refused. Use the separate layout, and point `networkPolicy.dns` and `extraEgress` at the cluster's
# resolver and its port.
openshift: false

# The gateway's image. None is published, so build it from the Dockerfile and push it to your registry.
image:
  # The image's repository.
  repository: credential-gateway
  # The image's tag, which is the chart's `appVersion` by default. Upgrade the chart and the image together.
  tag: ""
  # Pins the image, as in `sha256:...`. It outranks the tag.
  digest: ""
  # When the kubelet pulls the image.
  pullPolicy: IfNotPresent
# The Secrets with which all of the chart's pods pull their images.
imagePullSecrets: []

# The gateway's config file. The chart sets `data_dir`, `policies`, `ca`, the listeners and the agent's token. It also
# sets `identity.rotation_overlap` to 24h, so that a replaced CA or agent's token works for that long.
#
# Most changes apply without a restart, once the kubelet has updated the ConfigMap. An upgrade replaces the pods if it
# changes `listen`, `fleet` or the agent's variables, or adds an `{env: NAME}`.
config:
  # The APIs that the agent may call, as in `github: {use: github}`.
  services: {}

# Your API keys, which only the gateway gets.
credentials:
  # The Secret that holds them. Read a key as `{env: NAME}`, or as `{file: /etc/gateway/credentials/NAME}`. A file
  # follows a rotation by itself, but a variable needs `kubectl rollout restart`.
  existingSecret: ""

# Loads the rule pack of each service that has `use`. A service without `use` gets a copy of the pack that has its
# name, where the list of services says so.
packs: true
# Your rule files by name, each as YAML or as text. A file with the name of a copied pack replaces that copy.
policies: {}

# The agent. It gets the variables that `gateway run` sets, its own token and the public certificates. The chart
# refuses values that would give it the gateway's Secrets or volumes.
agent:
  # The agent's name in rules and records. Set its owner, mode or rate limit in `config.agents.<name>`.
  name: agent
  # What the agent may ask for. By default it may read and write on every service, and the rules decide.
  capabilities: []
  # Whether the chart runs the agent. Set it to false to add the chart's named templates to your own workload.
  deploy: true
  # The agent's image, with its tag or digest. Without one you get an idle shell, to try the gateway with
  # `kubectl exec`.
  image: ""
  # The number of agent pods.
  replicas: 1
  # The container's command.
  command: []
  # The container's arguments.
  args: []
  # Further variables for the container.
  env: []
  # ConfigMaps and Secrets that become the container's variables.
  envFrom: []
  # The container's ports. With `capture`, the agent can answer on a UDP port only if it is listed here.
  ports: []
  # The container's requests and limits.
  resources: {}
  # The container's startup probe.
  startupProbe: {}
  # The container's readiness probe.
  readinessProbe: {}
  # The container's liveness probe.
  livenessProbe: {}
  # The container's lifecycle hooks.
  lifecycle: {}
  # Further mounts for the container.
  volumeMounts: []
  # Further volumes for the agent's pod.
  volumes: []
  # The agent's user id, which must differ from the gateway's 10001.
  runAsUser: 10002
  # The hosts that the agent's clients call directly.
  noProxy: [localhost, 127.0.0.1, "::1"]
  # Settings for the agent's pods in the separate layout. It takes the same keys as `pod`.
  pod: {}

# Makes the sidecar the only way out of the pod, even for an agent that ignores the proxy variables. nftables rules
# redirect the agent's TCP connections and DNS queries to a relay, which takes them to the gateway under the agent's
# token. Other UDP (including QUIC), ICMP and connections to the admin and metrics ports are blocked. Loopback,
# replies to probes and `kubectl port-forward` still work.
#
# A client that ignores the proxy variables must still trust `/etc/gateway/public/bundle.pem`. The relay answers DNS
# with stand-in IPv4 addresses, so in a pod without IPv4 such a client reaches no host by name.
capture:
  # Adds an init container that runs as root with `NET_ADMIN`, which the baseline and restricted Pod Security profiles
  # refuse. If the kernel rejects the rules, the agent does not start. It does not work beside a service mesh that
  # redirects the pod's traffic.
  enabled: false
  # The relay's port on loopback.
  port: 28480
  # The relay's requests and limits.
  resources:
    requests: {cpu: 10m, memory: 32Mi}
    limits: {memory: 256Mi}

# Each pod proves who it is with its own ServiceAccount token. No Secret holds an agent's token, and each record
# names the pod. The token rotates, so a small relay beside the agent adds it to the agent's connections.
workloadIdentity:
  # Makes a service account for the agent's pods, unless you name one, and binds it to the agent. Whoever may create a
  # pod in the namespace can use that account. In your own workload, set `serviceAccountName` from the template
  # `agentServiceAccount`.
  enabled: false
  # The token's audience, which is `<name>.<namespace>` by default.
  audience: ""
  # How long each token is valid.
  expirationSeconds: 3600
  # The relay's port on loopback.
  port: 28481
  # The relay's requests and limits.
  resources:
    requests: {cpu: 10m, memory: 32Mi}
    limits: {memory: 256Mi}

# The gateway's container. It runs as user 10001 with a read-only root, and meets the restricted Pod Security profile.
gateway:
  # The number of gateway pods in the separate layout. More than one needs `database`.
  replicas: 1
  # Further variables for the container.
  env: []
  # Further mounts for the container.
  volumeMounts: []
  # Further volumes for the gateway's pod.
  volumes: []
  # The container's requests and limits.
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 512Mi}

# Scales the pods that run a gateway, in place of their `replicas`.
autoscaling:
  # Adds a HorizontalPodAutoscaler, which needs `database` and `persistence`. Keep the claims of removed pods. A pod
  # that left during a database outage ships its last records when it returns.
  enabled: false
  # The fewest pods.
  minReplicas: 2
  # The most pods.
  maxReplicas: 10
  # The processor use to aim for, as a share of the pod's requests.
  targetCPUUtilizationPercentage: 70
  # The autoscaler's metrics, in place of the processor target.
  metrics: []
  # The autoscaler's `behavior`.
  behavior: {}

# The gateway's ports. In the sidecar layout they share the pod with the agent's, so move one that the agent needs.
ports:
  # The port that agents call.
  proxy: 8080
  # The port of the API and the console.
  admin: 8081
  # The port of `/metrics`, `/healthz` and `/readyz`.
  metrics: 9464

# Who can reach the API and the console. Changing `expose` replaces the pods.
admin:
  # Adds a Service for the admin port. Without one, use `kubectl port-forward`. A Service over several gateways needs
  # `database`.
  expose: false
  # The NetworkPolicy peers that may reach the admin port in the separate layout. An empty list allows any peer.
  from: []

# An Ingress for the API and the console, never for the proxy port. It must not buffer server-sent events, and with
# `tls.enabled` it must speak HTTPS to the gateway. Enabling it or changing its addresses replaces the pods.
ingress:
  # Adds the Ingress, implies `admin.expose`, and sets `config.listen.admin_url`.
  enabled: false
  # The console's host name.
  host: ""
  # The Ingress class.
  className: ""
  # The Ingress's annotations.
  annotations: {}
  # The Secret with the host's certificate. Without one, the controller uses its own.
  tlsSecret: ""
  # The address ranges of the controller's pods and of any proxies before it. The gateway believes `X-Forwarded-For`
  # and `X-Forwarded-Proto` only from these. Keep agents out of the ranges, or limit the port with `admin.from`.
  trustedProxies: []

# The gateway's own keys are in two Secrets, which an upgrade keeps and an uninstall leaves behind.
#
# `<name>-keys` is for the gateway alone. It holds `admin-key`, `master-key` and `pseudonym-key` (each random text of
# 32 characters or more), `ca.crt` and `ca.key`, and with `tls.enabled` also `tls.crt` and `tls.key`. `<name>-agent`
# holds `ca.crt` and, unless `workloadIdentity` is enabled, the agent's `token`. The token goes into a URL, so it may
# have only letters and digits. A pod sees a change within a minute or two. While you rotate the master key, keep
# the old one in the Secret of `credentials.existingSecret`.
keys:
  # Whether the chart makes the Secrets. To have Helm make a new admin key, token or CA, remove `admin-key`, `token` or
  # `ca.key` from its Secret and upgrade. A missing master key is never replaced.
  create: true
  # Has a Job make the Secrets before each sync, for Argo CD and `helm template`, which cannot look them up. Without it
  # they render new keys each time, which the cluster refuses. The Job never changes a Secret, so replace a key by hand,
  # or delete `<name>-agent` and sync to get a new token.
  inCluster: false
  # Joins the fleet of another release. Name its `<name>-keys`, or a copy that has `admin-key`, `master-key` and
  # `pseudonym-key`. Each release keeps its own CA, token, config and rules, and needs its own `agent.name`.
  fleetSecret: ""

# The volume for each gateway's data folder. Kubernetes refuses an upgrade that changes `enabled`, `size` or
# `storageClass`, so resize the claims themselves.
persistence:
  # Gives each pod a claim. Without one, records that exist nowhere else are lost with the pod.
  enabled: true
  # The size of each claim, or of `existingClaim`. The chart sets `config.audit.max_size` to 60% of it.
  size: 10Gi
  # The claims' storage class. It must give block volumes, because SQLite is not safe on NFS or SMB.
  storageClass: ""
  # A claim for the sidecar in your own workload, which one pod at a time may use.
  existingClaim: ""

# CronJobs that back up each pod's volume to `<pod>/<time>.tar.gz`. With `database`, one CronJob runs `pg_dump` into
# `<name>/<time>.dump` instead. Backups do not hold the two Secrets of `keys`.
backup:
  # Adds the CronJobs. The Job of a pod that is not running fails. In a fleet, enable it in one release only.
  enabled: false
  # The claim that receives the backups. Guard it, because they hold private keys. It must be `ReadWriteMany` if the
  # pods run on several nodes.
  existingClaim: ""
  # When to back up, in cron's format.
  schedule: "17 2 * * *"
  # How many backups to keep of each pod or database.
  keep: 7
  # How long one backup may take.
  deadlineSeconds: 3600
  # With `database`, an image that has `sh` and a `pg_dump` as new as the server, such as `postgres:17`. The URL's
  # passwords do not appear among its arguments.
  postgresImage: ""
  # Another key of the database's Secret, if `pg_dump` needs a URL that goes around a pooler.
  databaseKey: ""
  # A backup, written as `<pod>/<file>`, from which that pod fills its volume. A volume that holds a log is left alone.
  restore: ""
  # The requests and limits of a backup's container.
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 512Mi}

# Joins all of the release's gateways, including sidecars, into one fleet. The chart sets `config.fleet.group` to
# `<namespace>/<name>`, so set your own where two clusters have the same.
database:
  # The Secret that holds the `postgresql://` URL. A gateway that has run alone refuses it until you move its data.
  existingSecret: ""
  # The URL's key in that Secret.
  key: url

# TLS on the proxy and admin ports, for the separate layout. Without it, the cluster's network sees the agent's token
# and its requests to base URLs.
tls:
  # Makes the proxy's URL `https://`. Python's urllib cannot use such a proxy, and curl needs
  # `--proxy-cacert /etc/gateway/public/bundle.pem`. Base URLs work with any client.
  enabled: false
  # A Secret with `tls.crt`, `tls.key` and `ca.crt`, as cert-manager writes. By default the chart's CA signs a
  # certificate.
  existingSecret: ""

# The NetworkPolicies of the separate layout. They work only where the cluster's network plug-in enforces them.
networkPolicy:
  # Lets agents reach only the proxy port and DNS, and lets only agents reach the proxy port.
  enabled: true
  # The peers that serve DNS, which is `kube-dns` in `kube-system` by default.
  dns:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: kube-system}
      podSelector:
        matchLabels: {k8s-app: kube-dns}
  # Egress rules for whatever else agents may reach.
  extraEgress: []

# Objects for Prometheus and Grafana.
monitoring:
  # Adds a PodMonitor, which needs the Prometheus Operator.
  podMonitor: false
  # Adds a PrometheusRule with the gateway's alerts. It selects the metrics that the PodMonitor scrapes.
  alerts: false
  # Adds a ConfigMap for Grafana's dashboard loader.
  dashboard: false
  # The labels by which your Prometheus selects monitors and rules.
  labels: {}

# Settings for the pods that run a gateway.
pod:
  # The pods' service account. A sidecar shares it with the agent, so use the separate layout if the gateway signs in
  # to a cloud with it.
  serviceAccountName: ""
  # Further annotations for the pods.
  annotations: {}
  # Further labels for the pods.
  labels: {}
  # The pods' node selector.
  nodeSelector: {}
  # The pods' tolerations.
  tolerations: []
  # The pods' affinity.
  affinity: {}
  # The pods' topology spread constraints.
  topologySpreadConstraints: []
  # The pods' priority class.
  priorityClassName: ""
  # The pods' runtime class.
  runtimeClassName: ""
  # The pods' scheduler.
  schedulerName: ""
  # The time to stop, which a sidecar shares with its agent. An agent that ignores SIGTERM uses it up, and the gateway
  # is then killed before it has drained. What it has recorded stays on its volume.
  terminationGracePeriodSeconds: 60
