# Credential Gateway. `gateway check` tests this file, and a running gateway reloads it when you save.
# It names where secrets are and never holds one, so it is safe to commit.
version: 1

data_dir: ./data          # the log, keys and certificates; relative paths count from this file
policies: ./policies      # rules: every *.yaml directly in this folder

listen:
  proxy: 127.0.0.1:8080   # agents
  admin: 127.0.0.1:8081   # the API and the console
  metrics: 127.0.0.1:9464 # /metrics, /healthz and /readyz

agents:
  coder:
    token: {file: ./secrets/coder.token}  # `gateway init` makes it
    # owner: alice        # needed for a service with no `secret`, whose key is the owner's, in the vault
    # A request needs <service>:read or <service>:write. The rules then decide.
    capabilities: ["openai:*", "anthropic:*", "github:*", "stripe:*", "slack:*"]

# Set the keys that you have. A service whose key is not set refuses its calls, and the others work.
# Where no rule matches, reads are allowed and writes wait for a person; change that with
#   default: {read: allow, write: deny}
# The messages on a WebSocket are not judged, so `websockets: write` has opening one count as a write.
services:
  openai:
    url: https://api.openai.com
    auth: {type: bearer, secret: {env: OPENAI_API_KEY}}
    websockets: write

  anthropic:
    url: https://api.anthropic.com
    auth: {type: header, name: x-api-key, secret: {env: ANTHROPIC_API_KEY}}
    websockets: write

  github:
    url: https://api.github.com
    auth: {type: bearer, secret: {env: GITHUB_TOKEN}}
    websockets: write
    protocol: [graphql, git]  # so that a query or a fetch counts as a read, though it is a POST
    placeholder_env: [GH_TOKEN]
    hosts:
      - uploads.github.com
      - host: github.com      # git clone and git push
        auth: {type: basic, username: x-access-token, secret: {env: GITHUB_TOKEN}}

  stripe:
    url: https://api.stripe.com
    auth: {type: bearer, secret: {env: STRIPE_API_KEY}}
    websockets: write
    hosts: [files.stripe.com]

  slack:
    url: https://slack.com
    auth: {type: bearer, secret: {env: SLACK_BOT_TOKEN}}
    websockets: write

# Any other host is refused. List here those that agents may reach unread and with no credential,
# such as your package registry. Each tunnel is recorded.
passthrough: []

approvals:
  hold: 45s               # the request waits this long; after that, the agent is told to send it again
  expire: 15m             # a person has this long to answer
  on_timeout: deny

audit:
  mode: write_ahead       # nothing is sent until its record is on disk
