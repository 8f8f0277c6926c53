"""A token in the URL's path, as Telegram's is."""

from urllib.parse import quote

import msgspec

from gateway.config.auth import SLOT, PathAuth
from gateway.credentials.auth import Presented
from gateway.credentials.auth.auth_type import AuthType, stateless
from gateway.errors import GatewayError
from gateway.network.messages import OutboundRequest


def present(auth: PathAuth, request: OutboundRequest, secret: str) -> Presented:
    """Puts the secret where `format` says, and raises VALIDATION_ERROR if the path has no such place.

    An agent that could choose the place could have upstream store the secret as a name.
    """
    path, mark, query = request.target.partition("?")
    parts = auth.around_secret(path)
    if parts is None:
        example = auth.formats[0].replace(SLOT, "PLACEHOLDER")
        message = f"This service takes its token in the path. Start the path with {example}."
        raise GatewayError("VALIDATION_ERROR", message, field="path")
    encoded = quote(secret, safe="/:@=+")
    target = encoded.join(parts) + mark + query
    return Presented(msgspec.structs.replace(request, target=target), (secret, encoded))


AUTH_TYPE = AuthType(
    settings=PathAuth, start=stateless(present), applies_to_presigned=lambda auth, request: True
)
