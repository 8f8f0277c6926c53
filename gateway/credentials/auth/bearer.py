"""`Authorization: Bearer`, for a secret or for a token that was obtained with one."""

from gateway.config.auth import BearerAuth
from gateway.credentials.auth import Presented, with_header
from gateway.credentials.auth.auth_type import AuthType, stateless
from gateway.network.messages import OutboundRequest


def present(request: OutboundRequest, secret: str) -> Presented:
    return Presented(with_header(request, "Authorization", f"Bearer {secret}"), (secret,))


AUTH_TYPE = AuthType(
    settings=BearerAuth, start=stateless(lambda auth, request, secret: present(request, secret))
)
