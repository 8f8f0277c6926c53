"""HTTP Basic (RFC 7617)."""

from base64 import b64encode

from gateway.config.auth import SLOT, BasicAuth
from gateway.credentials.auth import Presented, with_header
from gateway.credentials.auth.auth_type import AuthType, stateless
from gateway.network.messages import OutboundRequest


def present(format: str, request: OutboundRequest, secret: str) -> Presented:
    encoded = b64encode(format.replace(SLOT, secret).encode()).decode()
    return Presented(with_header(request, "Authorization", f"Basic {encoded}"), (secret, encoded))


AUTH_TYPE = AuthType(
    settings=BasicAuth, start=stateless(lambda auth, request, secret: present(auth.format, request, secret))
)
