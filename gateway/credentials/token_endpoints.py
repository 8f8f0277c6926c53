"""Calls the servers that trade a secret for a token, and reads their answers."""

import logging
import re
from base64 import b64encode
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote, urlencode, urlsplit

import msgspec

from gateway.config.auth import OAuth2Auth
from gateway.credentials.cache import Fetched
from gateway.credentials.secret import missing
from gateway.credentials.token_faults import is_passing
from gateway.errors import GatewayError
from gateway.network.client import HttpClient
from gateway.util.secrecy import KnownSecrets

logger = logging.getLogger(__name__)

TIMEOUT = 20.0
ASSUMED_LIFETIME = 3600.0  # where the server names none
MAX_LIFETIME = 86400.0
MAX_MARGIN = 30.0  # a token is given up this long before its end, so that it does not expire on the way

Token = Annotated[str, msgspec.Meta(pattern=r"\A[!-~]+\Z", max_length=16 * 1024)]


class TokenResponse(msgspec.Struct, frozen=True):
    """A successful reply, as in RFC 6749, section 5.1."""

    access_token: Token
    refresh_token: Token | None = None
    expires_in: float | None = None
    scope: str | list[str] | None = None

    def __repr__(self) -> str:
        return "TokenResponse(...)"


def usable_for(token: str, seconds: float | None) -> Fetched[str]:
    lifetime = min(seconds, MAX_LIFETIME) if seconds and seconds > 0 else ASSUMED_LIFETIME
    return Fetched.lasting(token, lifetime - min(lifetime / 10, MAX_MARGIN))


class TokenEndpoints:
    def __init__(self, http: HttpClient, known: KnownSecrets) -> None:
        self._http = http
        self._known = known

    async def ask_as_client(
        self, auth: OAuth2Auth, client_secret: str | None, form: dict[str, str], ca_file: Path | None
    ) -> TokenResponse:
        headers = {}
        if client_secret is None:
            form = {**form, "client_id": auth.client_id}
        elif auth.client_auth == "body":
            form = {**form, "client_id": auth.client_id, "client_secret": client_secret}
        else:
            pair = f"{quote(auth.client_id, safe='')}:{quote(client_secret, safe='')}"  # section 2.3.1
            if auth.client_auth == "basic_raw":
                pair = f"{auth.client_id}:{client_secret}"
            headers["Authorization"] = f"Basic {b64encode(pair.encode()).decode()}"
        return self.grant_in(await self.post_form(auth.token_url, form, ca_file, headers), auth.token_url)

    async def post_form(
        self, url: str, form: dict[str, str], ca_file: Path | None, headers: dict[str, str] | None = None
    ) -> dict[str, Any]:
        headers = {"Content-Type": "application/x-www-form-urlencoded", **(headers or {})}
        return await self.post(url, headers, urlencode(form).encode(), ca_file)

    async def post(
        self, url: str, headers: dict[str, str], body: bytes, ca_file: Path | None
    ) -> dict[str, Any]:
        """The JSON object of a successful reply. A refusal is CREDENTIAL_MISSING: a person must act."""
        headers = {"Accept": "application/json", **headers}
        reply = await self._http.request(
            "POST", url, headers=headers, body=body, trusted=True, ca_file=ca_file, timeout=TIMEOUT
        )
        fields = reply.json_object()
        if reply.status < 300 and not fields.get("error"):  # GitHub and Slack refuse with a 200
            return fields
        host, answer = urlsplit(url).netloc, self._summary(reply.status, fields)
        # The server's own words go to the operator alone.
        words = self._known.mask(str(fields.get("error_description") or fields.get("message") or ""))
        logger.warning("no token was issued", extra={"host": host, "answer": answer, "words": words[:300]})
        if is_passing(reply, fields):
            raise GatewayError(
                "UPSTREAM_FAILED", f"The token server {host} answered {answer}. Try again later."
            )
        raise missing(
            f"the token server {host} refused it with {answer}; it must be replaced or connected again"
        )

    def grant_in(self, fields: dict[str, Any], url: str) -> TokenResponse:
        if not fields.get("access_token") and isinstance(user := fields.get("authed_user"), dict):
            fields = user  # where Slack puts the token of an app that asked only for a user's scopes
        try:
            present = {name: value for name, value in fields.items() if value != ""}
            grant = msgspec.convert(present, TokenResponse, strict=False)  # some write `expires_in` as text
        except msgspec.ValidationError:
            raise GatewayError(
                "UPSTREAM_FAILED", f"The token server {urlsplit(url).netloc} answered with no usable token."
            ) from None
        for token in filter(None, (grant.access_token, grant.refresh_token)):
            self._known.add(token)
        return grant

    def _summary(self, status: int, fields: dict[str, Any]) -> str:
        code = self._known.mask(str(fields.get("error", "")))
        return f"{status} {code}" if re.fullmatch(r"[a-z_]{1,40}", code) else str(status)
