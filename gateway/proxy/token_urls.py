"""Answers an SDK that first calls its OAuth token URL. It gets a placeholder, and nothing is sent.

The gateway fetches the real token itself, when the SDK then calls the service.

The client credentials, refresh token and JWT bearer grants are answered. The SDK's own secret is not checked,
but the agent needs a capability for the service. A client that uses base URLs sends the placeholder as its
client secret or refresh token, to `/_gateway/token/<service>` or to the token URL's path under the service's
base URL.
"""

import time
from base64 import urlsafe_b64encode
from collections.abc import Mapping
from urllib.parse import urlsplit

import msgspec

from gateway.config.hosts import Origin
from gateway.config.placeholders import account_shape, filled
from gateway.config.services import Service, lookalikes
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.identity.capabilities import covers
from gateway.proxy.accounts import AccountChoice
from gateway.proxy.arrival import Arrival
from gateway.proxy.tokens import PLACEHOLDER, basic_login
from gateway.util.percent import unquote

OWN_PATH = "/_gateway/token/"  # followed by a service's name, for a client that uses base URLs
KEY_FIELDS = ("client_secret", "refresh_token")
LIFETIME = 3600
JWT_BEARER = "urn:ietf:params:oauth:grant-type:jwt-bearer"
GRANTS = ("client_credentials", "refresh_token", JWT_BEARER)


class TokenUrls:
    def __init__(self, services: Mapping[str, Service]) -> None:
        self._lookalikes = lookalikes(services)
        # By origin and path. A base URL has no origin.
        self._services: dict[tuple[Origin | None, str], dict[str, Service]] = {}
        for name, service in services.items():
            for endpoint in {auth.token_endpoint for auths in service.auth_lists for auth in auths}:
                if endpoint is None:
                    continue
                origin, path = endpoint.origin, urlsplit(endpoint).path
                places = [(origin, path), (None, OWN_PATH + name)]
                if origin == service.url.origin and path.startswith(f"{service.url.path}/"):
                    places.append((None, f"/{name}{path.removeprefix(service.url.path)}"))
                for where, at in places:
                    self._services.setdefault((where, at.rstrip("/")), {})[name] = service
        self.hosts = frozenset((origin.host, origin.port) for origin, _ in self._services if origin)

    def services_at(self, method: str, origin: Origin | None, path: str) -> Mapping[str, Service]:
        """Gives the services whose token URL this request calls."""
        if method != "POST" or not self._services:
            return {}
        return self._services.get((origin, path.rstrip("/")), {})

    def answer(
        self,
        arrival: Arrival,
        agent: ActingAgent,
        token: str | None,
        headers: Mapping[str, str],
        fields: Mapping[str, str],
    ) -> tuple[str, bytes]:
        """Gives the service that is meant, and the reply. `fields` are those of the query and the body."""
        services = self.services_at("POST", arrival.origin, arrival.path)
        if not services:  # the config has changed while the body arrived
            raise GatewayError("NOT_FOUND", "This is no service's token URL.")
        held = [capability.partition(":")[0] for capability in agent.capabilities]
        permitted = [name for name in services if covers(held, name)]
        client_id = fields.get("client_id") or basic_login(headers.get("Authorization", "")).partition(":")[0]
        meant = [name for name in services if unquote(client_id) in _client_ids(services[name])]
        if token:
            among = {name: services[name] for name in meant or services}
            choice = AccountChoice(token, " ".join(fields.values()), headers)
            meant = choice.among(among, [name for name in among if name in permitted])
        usable = [name for name in meant or permitted if name in permitted]
        if not usable or (token and not meant):
            message = (
                f"This agent has no capability for {(meant or list(services))[0]}, whose token URL this is."
            )
            raise GatewayError("POLICY_DENIED", message)
        if fields.get("grant_type") not in GRANTS:
            message = f"The gateway answers this token URL itself, for the grants {', '.join(GRANTS)}."
            raise GatewayError("VALIDATION_ERROR", message, field="grant_type")
        shape = services[usable[0]].placeholder
        if len(usable) == 1 and usable[0] in self._lookalikes:
            shape = account_shape(shape, usable[0])
        return usable[0], _reply(filled(shape, token or PLACEHOLDER), fields)


def _client_ids(service: Service) -> set[str | None]:
    return {getattr(auth, "client_id", None) for auths in service.auth_lists for auth in auths}


def _reply(placeholder: str, fields: Mapping[str, str]) -> bytes:
    reply: dict[str, object] = {"access_token": placeholder, "token_type": "Bearer", "expires_in": LIFETIME}
    if "scope" in fields:
        reply["scope"] = fields["scope"]
    if fields["grant_type"] == JWT_BEARER:
        # An SDK that asked for an ID token reads its end from the token itself, and checks no signature.
        now = int(time.time())
        parts = ({"alg": "none", "typ": "JWT"}, {"iat": now, "exp": now + LIFETIME}, PLACEHOLDER)
        encoded = (urlsafe_b64encode(msgspec.json.encode(part)).rstrip(b"=") for part in parts)
        reply["id_token"] = b".".join(encoded).decode()
    return msgspec.json.encode(reply)
