"""A query parameter. The other parameters stay byte for byte."""

from urllib.parse import parse_qsl, quote, unquote_plus

import msgspec

from gateway.config.auth import QueryAuth
from gateway.credentials.auth import Presented
from gateway.credentials.auth.auth_type import AuthType, stateless
from gateway.network.messages import OutboundRequest


def present(auth: QueryAuth, request: OutboundRequest, secret: str) -> Presented:
    path, _, query = request.target.partition("?")
    pairs = query.split("&") if query else []
    others = [pair for pair in pairs if unquote_plus(pair.partition("=")[0]) != auth.name]
    ours = f"{quote(auth.name, safe='$')}={quote(secret, safe='')}"
    return Presented(
        msgspec.structs.replace(request, target=f"{path}?{'&'.join([*others, ours])}"), (secret,)
    )


def _has_parameter(auth: QueryAuth, request: OutboundRequest) -> bool:
    return auth.name in dict(parse_qsl(request.target.partition("?")[2], keep_blank_values=True))


AUTH_TYPE = AuthType(settings=QueryAuth, start=stateless(present), applies_to_presigned=_has_parameter)
