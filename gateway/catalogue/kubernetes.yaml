title: Kubernetes
category: clouds
source: The `kubernetes` package on PyPI (`client/configuration.py`, `client/api/`, `config/kube_config.py`)
proven: {sdk: kubernetes, registry: pypi}
note: >-
  Give your API server's address as `url`, and its CA as `ca_file`. The key is a bearer token, such as a
  service account's. For a client certificate, give an `auth` of type `mtls`. `exec`, `attach` and
  `port-forward` ask a person, and are relayed only as WebSockets, not as SPDY.
service:
  auth: {type: bearer, secret: {env: KUBE_TOKEN}}
  websockets: write
  reads:
    - POST /apis/authentication.k8s.io/{version}/selfsubjectreviews
    - POST /apis/authorization.k8s.io/{version}/selfsubjectaccessreviews
    - POST /apis/authorization.k8s.io/{version}/selfsubjectrulesreviews
  placeholder_files:
    KUBECONFIG: |
      apiVersion: v1
      kind: Config
      current-context: gateway
      contexts: [{name: gateway, context: {cluster: gateway, user: gateway}}]
      clusters: [{name: gateway, cluster: {server: "{url}", certificate-authority: "{ca_file}"}}]
      users: [{name: gateway, user: {token: none}}]
  pack: kubernetes
