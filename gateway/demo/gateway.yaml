# Written by `gateway demo`. Edit it or the rules while the demo runs: both reload when saved.
version: 1
policies: ./policies
logging: {level: warning}

listen:
  proxy: 127.0.0.1:$proxy_port
  admin: 127.0.0.1:$admin_port
  metrics: 127.0.0.1:$metrics_port

agents:
  support-bot:
    owner: alice
    token: {file: ./secrets/support-bot.token}
    capabilities: ["shop:*", "model:*"]
  analyst:
    owner: bob
    token: {file: ./secrets/analyst.token}
    capabilities: ["shop:read", "model:*"]

services:
  shop:
    url: $shop_url
    auth: {type: bearer, secret: {file: ./secrets/shop.key}}
  model:
    url: $model_url
    auth: {type: bearer}  # no secret: it is the one that the agent's owner keeps in the vault
    default: {write: allow}

approvals:
  hold: 10m
  expire: 8h

notifications:
  subscriptions:
    on-call:
      channel: webhook
      to: $pager_url/events
      secret: {file: ./secrets/pager.key}
      events: ["approval.*", "security.*", action.denied]

runs:
  prices:
    sample-model: {input: 3, output: 15}
