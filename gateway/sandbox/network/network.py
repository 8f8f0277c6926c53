"""The network of one sandbox, from before it starts until it ends."""

import errno
import os
import socket
import ssl
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from typing import Self

from gateway.config.hosts import BaseUrl, HostPattern, join_authority
from gateway.config.published_port import PublishedPort
from gateway.errors import StartupError
from gateway.sandbox.network import names, roots, runtimes
from gateway.sandbox.network.namespace import NetworkNamespace
from gateway.sandbox.network.plan import LOCALHOST, LOCALHOST_V6, plan_for
from gateway.sandbox.network.publishing import listen_outside, serve_published
from gateway.sandbox.network.relay import Relay
from gateway.sandbox.network.serving import Handler, Server, allow_enough_open_files

# The agent's own servers. A service on loopback is reached all the same, through its entrance.
NOT_BY_PROXY = ("localhost", ".localhost", LOCALHOST, LOCALHOST_V6, "0.0.0.0")
LAST_REPLY_SECONDS = 1  # for a published port, whose server may exit as soon as it has answered
_NO_IPV6 = (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL, errno.EACCES, errno.EOPNOTSUPP)


class SandboxNetwork:
    """Start the sandbox with its `layout`, `attach` to it, and `serve` once its command runs.

    Every method raises StartupError if it fails.
    """

    bundle = roots.BUNDLE

    def __init__(
        self,
        gateway_url: str,
        token: str,
        endpoints: Iterable[str],
        bundle: Path,
        trust: ssl.SSLContext | None = None,
        published: Sequence[PublishedPort] = (),
    ) -> None:
        """`endpoints` are the config's hosts with their ports. Without `trust`, `bundle` verifies the URL."""
        self._plan = plan_for(map(HostPattern.parse, endpoints), {each.inside for each in published})
        self._bundle_outside = bundle
        self._published = published
        origin = BaseUrl.parse(gateway_url).origin
        trust = trust or ssl.create_default_context(cafile=bundle) if origin.scheme == "https" else None
        self._relay = Relay(origin, trust, token, self._plan.proxy_port)
        self._relay.check()
        self._outward: dict[socket.socket, Handler] = {}
        self._inward: dict[socket.socket, Handler] = {}
        self._cleanup = ExitStack()
        self.proxy_url = f"http://{LOCALHOST}:{self._plan.proxy_port}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def layout(
        self, environment: Mapping[str, str], project: Path
    ) -> tuple[dict[Path, bytes], dict[str, str]]:
        """Gives the files that the sandbox sees in place of the machine's, and the variables to set last."""
        files = names.resolver_files(self._plan, socket.gethostname())
        files |= roots.trust_files(self._bundle_outside, environment)
        files |= runtimes.python_files(environment, project)
        search_path = filter(None, (str(runtimes.PYTHON_FOLDER), environment.get("PYTHONPATH")))
        variables = {
            **dict.fromkeys(("NO_PROXY", "no_proxy"), ",".join(NOT_BY_PROXY)),
            "PYTHONPATH": os.pathsep.join(search_path),
        }
        if wrapper := runtimes.node_wrapper(environment):
            files[runtimes.NODE_WRAPPER], variables["PATH"] = wrapper
        return files, variables

    def attach(self, pid: int) -> None:
        """Listens in the network namespace of `pid`, and on the published ports. It forks."""
        try:
            namespace = NetworkNamespace(pid)
            self._cleanup.callback(namespace.close)
            self._listen_inside(namespace)
        except OSError as error:
            raise StartupError(f"Cannot set up the sandbox's network: {error.strerror or error}.") from None
        for port in self._published:
            outside = self._cleanup.enter_context(listen_outside(port))
            self._inward[outside] = partial(serve_published, namespace, port)
        if not self._published:
            namespace.close()

    def serve(self) -> None:
        """Starts the threads. Connections that came since `attach` have waited for them."""
        allow_enough_open_files()
        self._cleanup.callback(Server(self._outward).close)
        if self._inward:
            self._cleanup.callback(Server(self._inward).close, LAST_REPLY_SECONDS)

    def _listen_inside(self, namespace: NetworkNamespace) -> None:
        def listen(address: str, port: int, handler: Handler, kind: int = socket.SOCK_STREAM) -> None:
            self._outward[self._cleanup.enter_context(namespace.listen(address, port, kind))] = handler

        listen(LOCALHOST, self._plan.proxy_port, self._relay.serve_proxy)
        listen(*names.NAME_SERVER, partial(names.answer_one, addresses=self._plan), socket.SOCK_DGRAM)
        added = set()
        for entrance in self._plan.entrances:
            address = entrance.address
            try:
                if address not in added and not ip_address(address).is_loopback:
                    namespace.add_address(address)
                    added.add(address)
                listen(address, entrance.port, partial(self._relay.serve_direct, entrance))
            except OSError as error:
                if not (":" in address and error.errno in _NO_IPV6):
                    raise OSError(f"{join_authority(address, entrance.port)}: {error.strerror}") from None
