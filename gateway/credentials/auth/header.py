"""A header of any name and form."""

from gateway.config.auth import SLOT, HeaderAuth
from gateway.credentials.auth import Presented, with_header
from gateway.credentials.auth.auth_type import AuthType, stateless
from gateway.network.messages import OutboundRequest


def present(auth: HeaderAuth, request: OutboundRequest, secret: str) -> Presented:
    return Presented(with_header(request, auth.name, auth.format.replace(SLOT, secret)), (secret,))


AUTH_TYPE = AuthType(settings=HeaderAuth, start=stateless(present))
