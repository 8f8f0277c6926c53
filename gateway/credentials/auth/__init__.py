"""How a secret enters a request: one module for each `auth.type`, and `presenter` to choose among them."""

from collections.abc import Callable

import msgspec

from gateway.network.messages import OutboundRequest, folded_header
from gateway.network.tls import ClientCertificate


class Presented(msgspec.Struct, frozen=True):
    request: OutboundRequest
    secrets: tuple[str, ...] = ()  # what upstream could echo
    client_tls: ClientCertificate | None = None
    discard: Callable[[], None] | None = None  # forgets the token that it carries

    def __repr__(self) -> str:
        return f"Presented({self.request!r})"


def with_header(request: OutboundRequest, name: str, value: str) -> OutboundRequest:
    """In the place of every line that a server could take for one of that name."""
    size, folded = len(name), folded_header(name)
    others = [line for line in request.headers if len(line[0]) != size or folded_header(line[0]) != folded]
    return msgspec.structs.replace(request, headers=(*others, (name, value)))
