#!/bin/sh
# Makes the two Secrets of a release named `coder`, for `keys.create: false`. It leaves ca.crt and ca.key in the
# current folder. With `tls.enabled`, also add tls.crt and tls.key to the first Secret, or set `tls.existingSecret`.
set -eu

openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650 -subj "/CN=Gateway CA" \
  -addext keyUsage=critical,keyCertSign,cRLSign -keyout ca.key -out ca.crt
kubectl create secret generic coder-gateway-keys --from-file=ca.crt --from-file=ca.key \
  --from-literal=admin-key="$(openssl rand -hex 32)" --from-literal=master-key="$(openssl rand -hex 32)" \
  --from-literal=pseudonym-key="$(openssl rand -hex 32)"
kubectl create secret generic coder-gateway-agent --from-file=ca.crt --from-literal=token="$(openssl rand -hex 32)"
