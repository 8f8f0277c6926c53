"""Where the gateway listens, how it reaches upstreams, and its bounds."""

import ipaddress
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from gateway.config.hosts import BaseUrl, HostPattern, ListenAddress
from gateway.config.secrets import SecretRef
from gateway.config.values import Duration, Section, Size


class CertificateFiles(Section, kw_only=True):
    """A certificate and its private key."""

    cert_file: Path
    """The file that holds the certificate, in PEM format."""
    key_file: Path
    """The file that holds the certificate's private key, in PEM format."""


class Listen(Section, kw_only=True):
    """The three ports on which the gateway listens.

    Port 0 takes any free port. The gateway writes the URLs that it got to `<data_dir>/public/listen.json`,
    where commands find them.
    """

    RESTRICTING = ("tls",)

    proxy: ListenAddress = ListenAddress.parse("127.0.0.1:8080")
    """The address that agents call, both as a proxy and by base URL."""
    admin: ListenAddress = ListenAddress.parse("127.0.0.1:8081")
    """The address of the API and the console."""
    metrics: ListenAddress = ListenAddress.parse("127.0.0.1:9464")
    """The address of the Prometheus metrics and the health checks. It needs no key. `/healthz` answers 200
    while the process runs. `/readyz` answers 503, with the causes in `details.problems`, while the gateway
    cannot serve or is stopping.
    """
    tls: CertificateFiles | None = None
    """Turns on TLS for the proxy and admin ports. The files are read again every minute, so a renewed
    certificate needs no restart.
    """
    admin_url: BaseUrl | None = None
    """The URL at which people reach the admin port. Links in notifications and OAuth redirects point to it. A
    reverse proxy at that URL must keep paths unchanged, and must not buffer server-sent events.
    """
    trusted_proxies: tuple[str, ...] = ()
    """The addresses or ranges of the reverse proxies in front of the admin port. For their requests, the
    client's address and scheme are taken from `X-Forwarded-For` and `X-Forwarded-Proto`.
    """

    def __post_init__(self) -> None:
        for written in self.trusted_proxies:
            try:
                network = ipaddress.ip_network(written)
            except ValueError:
                raise ValueError(f"{written!r} in trusted_proxies is not a range like 10.0.0.0/8") from None
            if network.prefixlen == 0:
                raise ValueError(f"{written} in trusted_proxies would let any client choose its address")


class UpstreamProxy(Section, kw_only=True):
    """A corporate proxy through which the gateway makes its own connections.

    A name that resolves locally must still pass the [address check](../protocols.md#where-a-request-may-go).
    The proxy is given the name, however, so it chooses the final address.

    ```yaml
    network:
      proxy: {url: "http://proxy.corp.example:3128", bypass: ["*.corp.example"]}
    ```
    """

    url: BaseUrl
    """The proxy's address, as `http://host:port`."""
    username: str | None = None
    """The name with which the gateway logs in to the proxy. Give it together with `password`."""
    password: SecretRef | None = None
    """Where to read the password for `username`."""
    bypass: tuple[HostPattern, ...] = ()
    """The hosts that the gateway connects to directly. A leading `*` stands for one or more labels, and any
    other `*` for exactly one.
    """

    def __post_init__(self) -> None:
        if self.url.origin.scheme != "http" or self.url.path:
            raise ValueError("write the upstream proxy's url as http://host:port")
        if (self.username is None) != (self.password is None):
            raise ValueError("give the upstream proxy both `username` and `password`, or neither")


class Network(Section, kw_only=True):
    """How the gateway connects to the APIs that agents call."""

    RESTRICTING = ("proxy",)

    allow_private: tuple[str, ...] = ()
    """Private or loopback ranges, such as `10.0.0.0/8`, that the gateway may connect to for a wildcard,
    passthrough or unknown host, or for a URL that a user registered. A host that is named exactly under
    `services` needs no entry.
    """
    proxy: UpstreamProxy | None = None
    """A corporate proxy for the gateway's own connections."""
    ca_file: Path | None = None
    """Certificates to trust for every upstream, besides the system's roots. The file may hold a root, an
    intermediate or a server's own certificate. The name and the dates are checked in each case.
    """
    from_environment: bool = False
    """Makes the gateway trust the roots in its own `CURL_CA_BUNDLE`, `NODE_EXTRA_CA_CERTS` and similar
    variables. Unless `proxy` is set, it also uses the `http://` proxy in `HTTPS_PROXY` or `ALL_PROXY`, except
    for loopback and the names and addresses in `NO_PROXY`. Address ranges in `NO_PROXY` have no effect.
    """

    def __post_init__(self) -> None:
        for written in self.allow_private:
            try:
                ipaddress.ip_network(written, strict=False)
            except ValueError:
                raise ValueError(f"{written!r} in allow_private is not a range like 10.0.0.0/8") from None


class Limits(Section, kw_only=True):
    """Bounds on the size of requests, and on what all agents together may use.

    One agent may use all of a limit while it is alone. When connections or buffers run out, the agent that
    holds the most loses one first, and a request that loses its buffer gets `OVERLOADED`. A body that is
    streamed has no size limit.
    """

    connections: Annotated[int, Meta(gt=0)] = 8192
    """How many connections agents may have open. Each HTTP/2 stream counts as one more. An open request can
    hold about 1 MiB in transit, and only this setting bounds that memory.
    """
    header_size: Size = Size(64 * 1024)
    """The size of a request's URL and headers together. A request may have at most 128 headers."""
    judged_body: Size = Size(8 * 1024**2)
    """The largest body, once decompressed, that a rule can read. A request is denied if a rule needs to read
    a larger one. This much of a buffered body is kept in memory.
    """
    buffered_body: Size = Size(1024**3)
    """The largest body that the gateway buffers in order to judge, hold or sign it. The part beyond
    `judged_body` goes to an unnamed file, encrypted with a key that is never stored.
    """
    grpc_message: Size = Size(64 * 1024**2)
    """The largest gRPC message in either direction, once decompressed."""
    buffer_memory: Size = Size(256 * 1024**2)
    """The memory for all buffered bodies together."""
    spool: Size = Size(4 * 1024**3)
    """The disk space for all buffered bodies together."""
    long_urls: Size = Size(8 * 1024**2)
    """How much one agent may send in a minute in URLs that are longer than 2 KiB, since each goes into the
    log. Further long URLs get status 429.
    """
    mcp_message: Size = Size(32 * 1024**2)
    """The longest line of output from an MCP server that the gateway starts, and the largest list of tools
    from any MCP server.
    """
    mcp_processes: Annotated[int, Meta(gt=0)] = 24
    """How many MCP servers the gateway runs at a time for each agent. At the limit it stops the one that has
    been idle longest. If all are busy, the call gets `OVERLOADED`.
    """
    judging_workers: Annotated[int, Meta(ge=1, le=64)] = 2
    """How many processes may judge large or compressed requests. Each starts when it is needed, and takes
    about 60 MiB while it runs. A change takes effect after a restart.
    """

    def __post_init__(self) -> None:
        if self.header_size < 1024:
            raise ValueError("header_size must be at least 1KiB")
        if self.buffer_memory < self.judged_body:
            raise ValueError("buffer_memory must be at least as large as judged_body")


class Timeouts(Section, kw_only=True):
    """How long the gateway waits for agents, upstreams and MCP servers."""

    connect: Duration = Duration(10)
    """The time allowed for each of resolving a name, connecting and the TLS handshake."""
    request_head: Duration = Duration(60)
    """How long an agent's connection may stay open without bringing its next request."""
    idle: Duration = Duration(900)
    """How long a request may be silent in both directions, or its agent may leave the reply unread. Keep it
    long, because a model can think for ten minutes before it answers.
    """
    drain: Duration = Duration(25)
    """How long the gateway waits for open requests after SIGTERM. A second signal ends the wait."""
    mcp_start: Duration = Duration(120)
    """How long an MCP server that the gateway starts may take to install itself and read its input."""
    mcp_idle: Duration = Duration(1800)
    """How long such a server may go without a call before it is stopped. Its session remains, and the next
    call starts it again.
    """

    def __post_init__(self) -> None:
        if min(self.connect, self.request_head, self.idle) <= 0:
            raise ValueError("connect, request_head and idle must be longer than zero")
        if min(self.mcp_start, self.mcp_idle) <= 0:
            raise ValueError("mcp_start and mcp_idle must be longer than zero")
