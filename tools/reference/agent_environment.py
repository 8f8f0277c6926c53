"""The part of commands.md that lists what `gateway run` and `gateway env` do to an agent's variables."""

from gateway.cli.launch.variables import GATEWAY_KEYS, PROXY_VARIABLES
from gateway.config.network_environment import CA_VARIABLES
from tools.reference.markdown import codes

SECTION = f"""\
## The agent's environment

`gateway run` and `gateway env` set these variables for the agent:

- {codes(PROXY_VARIABLES)} name the proxy port, with the agent's token. `NODE_USE_ENV_PROXY=1` makes newer
  versions of Node follow them.
- `NO_PROXY` and `no_proxy` have loopback and the gateway's host, unless a service is there. They also have
  those entries of your own `NO_PROXY` that cover no host of the config, and each `--direct` host. A call to
  such a host gets no credential and leaves no record. `--direct` has no effect in the sandbox.
- {codes(CA_VARIABLES)} name a file with the gateway's CA, the system's roots, the roots in `network.ca_file`,
  and those in the files that you had named in these variables.
- The variable that a service's key is read from holds the agent's token, as a placeholder for the key. So do
  the service's `placeholder_env`, and the usual key variables of its API, such as `OPENAI_API_KEY`.
- A service's `placeholder_files`, such as `KUBECONFIG`, name files that hold no secret.
- A service's `base_url_env`, such as `OPENAI_BASE_URL`, have its base URL at the gateway, unless you have set
  them yourself.
- `GATEWAY_TOKEN`, `GATEWAY_PROXY_URL` and `GATEWAY_RUN_ID` are for code that knows about the gateway.

They remove every other variable that the config reads a secret from, every key variable that the catalogue
knows, the gateway's own keys ({codes(GATEWAY_KEYS)}), and any variable that holds a copy of one of these.
They also remove `ALL_PROXY`, `grpc_proxy` and `no_grpc_proxy`, and the AWS session and profile if the gateway
uses AWS. A secret that neither the config nor the catalogue names stays where it is: see the [threat
model](../threat-model.md).
"""
