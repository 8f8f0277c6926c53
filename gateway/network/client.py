"""The gateway's own HTTP calls: token endpoints, secret stores, webhooks."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import msgspec

from gateway import __version__
from gateway.config.hosts import DEFAULT_PORTS, Origin, parse_origin
from gateway.errors import GatewayError
from gateway.network.messages import Headers, OutboundRequest, header_value
from gateway.network.pool import Destination, Pool
from gateway.network.tls import ClientCertificate


@dataclass(frozen=True)
class HttpReply:
    status: int
    headers: Headers = field(repr=False)
    body: bytes = field(repr=False)

    def header(self, lower_name: str) -> str | None:
        return header_value(self.headers, lower_name)

    def json_object(self) -> dict[str, Any]:
        """Gives the members of the JSON object in the body, or none if the body is anything else."""
        try:
            return msgspec.json.decode(self.body, type=dict[str, Any])
        except (ValueError, RecursionError):
            return {}


class HttpClient:
    """Makes HTTP calls, and follows no redirect.

    An error names the host, never the path, which may be secret.
    """

    def __init__(self, pool: Pool) -> None:
        self.pool = pool

    async def check(self, url: str) -> None:
        """Applies the address guard to a URL that a user gave."""
        await self.pool.dialer.screen(_split(url)[0], trusted=False)

    async def request(
        self,
        method: str,
        url: str,
        *,
        trusted: bool,
        headers: Mapping[str, str] | None = None,
        body: bytes = b"",
        ca_file: Path | None = None,
        client_tls: ClientCertificate | None = None,
        timeout: float = 30,
        max_bytes: int = 1024**2,
    ) -> HttpReply:
        """Sends one request and gives the whole reply. Raises GatewayError.

        Set `trusted` for a URL from the config, which may lead to a private address. A user's URL may not.
        """
        origin, target = _split(url)
        fields = {"Host": origin.authority, "User-Agent": f"credential-gateway/{__version__}"}
        fields |= {name.title(): value for name, value in (headers or {}).items()}
        if body or method not in ("GET", "HEAD"):
            fields["Content-Length"] = str(len(body))
        request = OutboundRequest(method=method, origin=origin, target=target, headers=tuple(fields.items()))
        destination = Destination(origin, trusted, ca_file, client_tls)
        received = bytearray()
        try:
            async with asyncio.timeout(timeout):
                with await self.pool.send(
                    destination, request, body or None, repeatable=method == "GET"
                ) as reply:
                    while piece := await reply.connection.read():
                        received += piece
                        if len(received) > max_bytes:
                            message = f"{origin.authority} sent a reply of over {max_bytes} bytes."
                            raise GatewayError("UPSTREAM_FAILED", message)
        except TimeoutError:
            message = f"{origin.authority} did not answer within {timeout:g} seconds."
            raise GatewayError("UPSTREAM_TIMEOUT", message) from None
        return HttpReply(reply.head.status, reply.head.headers, bytes(received))


def _split(url: str) -> tuple[Origin, str]:
    try:
        parts = urlsplit(url)
        if parts.scheme not in DEFAULT_PORTS or "@" in parts.netloc:
            raise ValueError
        target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        return parse_origin(parts.scheme, parts.netloc), quote(target, safe="!$%&'()*+,/:;=?@[]~")
    except ValueError:
        message = "The URL must look like https://host/path, with no user or password in it."
        raise GatewayError("VALIDATION_ERROR", message, field="url") from None
