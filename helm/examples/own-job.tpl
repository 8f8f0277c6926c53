{{- /*
A Job of your own with the gateway as its sidecar. The Job still ends when its agent does. Put this file in the
templates of a chart that has credential-gateway as a dependency, with these values:

  credential-gateway:
    agent: {deploy: false}
    persistence: {existingClaim: nightly-log}

- A StatefulSet claims `gateway-data` itself, and uses `volumesButData` in place of `volumes`.
- In the separate layout, use `agentLabels`, `agentInit` and `agentVolumes` in place of `gatewayLabels`, `sidecar`
  and `volumes`, and leave out the annotations.
- With `capture`, keep `sidecar` first, and give every other container `restricted` with a user other than 10001.
  Never set `hostNetwork`, which would put the firewall rules on the node.
- With `workloadIdentity`, set `serviceAccountName` from the template `agentServiceAccount`.
- On OpenShift, pass 0 to `restricted`.
*/ -}}
{{- $gateway := index .Subcharts "credential-gateway" }}
apiVersion: batch/v1
kind: Job
metadata: {name: nightly}
spec:
  template:
    metadata:
      labels: {{- include "credential-gateway.gatewayLabels" $gateway | nindent 8 }}
      annotations: {{- include "credential-gateway.gatewayAnnotations" $gateway | nindent 8 }}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {{- include "credential-gateway.podSecurityContext" $gateway | nindent 8 }}
      initContainers: {{- include "credential-gateway.sidecar" $gateway | nindent 8 }}
      containers:
        - name: agent
          image: my-agent:1.0
          securityContext: {{- include "credential-gateway.restricted" 10002 | nindent 12 }}
          env: {{- include "credential-gateway.agentEnv" $gateway | nindent 12 }}
          volumeMounts: {{- include "credential-gateway.agentMounts" $gateway | nindent 12 }}
      volumes: {{- include "credential-gateway.volumes" $gateway | nindent 8 }}
