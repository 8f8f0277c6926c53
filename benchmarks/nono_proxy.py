"""Runs nono's proxy until it is killed. The peers' interpreter runs this file, since that one has nono."""

import signal
import sys
from pathlib import Path

import nono_py

port, upstream, ca_file, token_file = sys.argv[1:]
route = nono_py.RouteConfig(
    "openai", upstream, credential_key="env://API_SECRET", env_var="API_KEY", tls_ca=ca_file
)
proxy = nono_py.start_proxy(nono_py.ProxyConfig(["localhost"], [route], bind_port=int(port)))
Path(token_file).write_text(proxy.credential_env_vars()["API_KEY"])
signal.pause()
