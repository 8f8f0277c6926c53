"""The part of commands.md that lists what `gateway run` and `gateway env` do to an agent's variables."""

from gateway.cli.launch.variables import GATEWAY_KEYS, PROXY_VARIABLES
from gateway.config.network_environment import CA_VARIABLES
from tools.reference.markdown import codes, table

SET = {
    codes(PROXY_VARIABLES): "The proxy port, with the agent's token.",
    "`NODE_USE_ENV_PROXY`": "`1`, which makes newer versions of Node follow the proxy variables.",
    "`NO_PROXY`, `no_proxy`": "Loopback and the gateway's host, unless a service is there. It also has each "
    "`--direct` host, and those entries of your own `NO_PROXY` that cover no host of the config.",
    codes(
        CA_VARIABLES
    ): "A file with the gateway's CA, the system's roots, the roots in `network.ca_file`, and "
    "those in the files that you had named in these variables.",
    "The variable that a service's key is read from, its `placeholder_env`, and the usual key variables of its "
    "API, such as `OPENAI_API_KEY`": "The agent's token, as a placeholder for the key.",
    "A service's `placeholder_files`, such as `KUBECONFIG`": "A file that holds no secret, in your cache folder "
    "or in the sandbox.",
    "A service's `base_url_env`, such as `OPENAI_BASE_URL`": "The service's base URL at the gateway, unless you "
    "have set the variable yourself.",
    "`GATEWAY_TOKEN`, `GATEWAY_PROXY_URL`, `GATEWAY_RUN_ID`": "The token, the proxy port and the run, for code "
    "that knows about the gateway.",
}
REMOVED = f"""\
They remove every other variable that the config reads a secret from, every key variable that the catalogue knows,
the gateway's own keys ({codes(GATEWAY_KEYS)}), and any variable that holds a copy of one of these. They also remove
`ALL_PROXY`, `grpc_proxy` and `no_grpc_proxy`, and the AWS session and profile if the gateway uses AWS. A secret that
neither the config nor the catalogue names stays where it is: see the [threat model](../threat-model.md).
"""


def section() -> list[str]:
    return [
        "## The agent's environment",
        "`gateway run` and `gateway env` set these variables for the agent.",
        table(("Variables", "Value"), SET.items()),
        REMOVED,
    ]
