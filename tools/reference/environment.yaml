# The variables that the gateway and its commands read or set, in the order of docs/reference/configuration.md.
GATEWAY_CONFIG: >-
  The config file, as with `-c`. By default it is `gateway.yaml` in the current folder, or else
  [your own](../guides/coding-agent.md#which-config-is-used).
GATEWAY_URL: The address of the admin port, as with `--url`. By default it comes from the config.
GATEWAY_KEY: >-
  Your API key, with which commands sign in. The gateway that `gateway run` keeps in the background for you needs none.
GATEWAY_ADMIN_KEY: >-
  An admin key that `gateway serve` accepts. Other commands sign in with it when `GATEWAY_KEY` is not set.
GATEWAY_TOKEN: >-
  An agent's token, with which `gateway run` and `gateway env` sign in. They also set it for the agent.
GATEWAY_MASTER_KEY: The key that opens the vault, unless `vault.master_key` names another.
GATEWAY_CHANGE_REQUEST: A ticket to record with each change that a command makes, as with `--change-request`.
GATEWAY_LOG_FORMAT: The format of the process's log, `json` or `text`, as with `gateway serve --log-format`.
GATEWAY_WITNESS_DIR: The folder in which `gateway witness` keeps its key and state. By default it is `./witness`.
GATEWAY_PROXY_URL: Set for the agent. It is the address of the proxy port, to which a service's name can be appended.
GATEWAY_RUN_ID: Set for the agent. It is the id of the agent's run.
GATEWAY_SANDBOX: Set inside the sandbox, so that a command there knows that the admin port is out of reach.
XDG_CONFIG_HOME, XDG_DATA_HOME, XDG_STATE_HOME, XDG_CACHE_HOME: >-
  The folders that hold your own config and its gateway's files, each in `credential-gateway`.
HTTPS_PROXY, ALL_PROXY, NO_PROXY: >-
  The gateway's own outbound proxy. They are read only with `network.from_environment`, and only if `network.proxy` is
  not set.
AWS_*: The gateway signs in to AWS as any SDK does, by these variables, by a profile or by its role.
PGSSLROOTCERT: The roots that PostgreSQL's certificate is checked against, unless the URL has `sslrootcert`.
KUBERNETES_SERVICE_HOST, KUBERNETES_SERVICE_PORT: >-
  The address of the cluster's API server, from which the gateway fetches the keys that sign its pods' tokens.
TZ: The time zone in which commands show and read local times.
OTEL_EXPORTER_OTLP_*: >-
  They stand in for the keys that [`telemetry.otlp`](#telemetryotlp) leaves out, and each also has a `TRACES_` and a
  `LOGS_` form. If the config names one collector and a variable names another, none of them is used, so that one
  collector's key cannot reach the other.
OTEL_EXPORTER_OTLP_ENDPOINT: >-
  Without `telemetry.otlp`, it switches on spans alone. To send audit records too, set `OTEL_LOGS_EXPORTER=otlp` or
  `OTEL_EXPORTER_OTLP_LOGS_ENDPOINT`. The gateway that `gateway run` starts exports nothing without `telemetry.otlp`.
OTEL_TRACES_EXPORTER, OTEL_LOGS_EXPORTER: With `otlp` or `none`, they switch spans or audit records on or off.
OTEL_TRACES_SAMPLER, OTEL_TRACES_SAMPLER_ARG: >-
  The sampler is `always_on`, `always_off` or `traceidratio`, each also with the prefix `parentbased_`. The argument is
  the ratio.
OTEL_SERVICE_NAME, OTEL_RESOURCE_ATTRIBUTES: The attributes of the resource that spans and records come from.
OTEL_SDK_DISABLED: >-
  With `true`, nothing is sent to a collector. The process's log names any other `OTEL_*` variable as one that does nothing.
