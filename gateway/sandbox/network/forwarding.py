"""Serves an agent whose token rotates in a file. The agent holds only a stand-in, which never changes.

Every process that can reach this port acts as the agent. The token must be valid when a connection opens.
Once it has expired, the gateway closes the connection after the next reply, and the next one brings the new
token. A sidecar's agent that is not captured can get the token, by listening on the proxy port while the
gateway restarts.
"""

import socket
import ssl
import sys
from pathlib import Path

from gateway.config.hosts import BaseUrl
from gateway.config.secret_values import MAX_SECRET_BYTES, clean_secret
from gateway.config.text import read_text
from gateway.errors import StartupError
from gateway.sandbox.network.namespace import BACKLOG
from gateway.sandbox.network.plan import LOCALHOST
from gateway.sandbox.network.relay import Relay
from gateway.sandbox.network.serving import Server


def serve_forwarded(port: int, proxy_url: str, token_file: Path, ca_file: Path | None) -> Server:
    """Listens on loopback at `port`. Raises StartupError."""

    def read_token() -> str:
        return clean_secret(read_text(token_file, MAX_SECRET_BYTES))

    try:
        gateway, token = BaseUrl.parse(proxy_url).origin, read_token()
        trust = ssl.create_default_context() if gateway.scheme == "https" else None
        if trust and ca_file:
            trust.load_verify_locations(ca_file)
        listening = socket.create_server((LOCALHOST, port), backlog=BACKLOG)
    except (ValueError, OSError) as error:
        raise StartupError(f"Cannot forward port {port} with the token in {token_file}: {error}.") from None

    def serve(client: socket.socket) -> None:
        nonlocal token
        try:
            token = read_token()
        except ValueError as error:  # as while the file is being written
            print(f"Using the last token, as {token_file} cannot be used: {error}.", file=sys.stderr)
        Relay(gateway, trust, token, port).serve_proxy(client)

    return Server({listening: serve})
