"""The gateway's calls as the provider's client, and the checks of what the provider answers."""

import re
import time
from base64 import b64encode
from typing import Annotated, Any
from urllib.parse import quote, urlencode

import msgspec

from gateway.config.oidc import OidcSettings
from gateway.config.secret_values import describe_absence, read_secret
from gateway.errors import GatewayError
from gateway.identity.oidc.attempts import Attempt
from gateway.identity.oidc.claims import Claims, has_every_group_claim
from gateway.identity.oidc.discovery import CLOCK_LEEWAY, TIMEOUT, InvalidTokenError, Issuer
from gateway.network.client import HttpClient, HttpReply
from gateway.util.secrecy import KnownSecrets

LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout"
MAX_LOGOUT_AGE = 600
MAX_SUBJECT = 255  # OpenID Connect Core, section 2

Token = Annotated[str, msgspec.Meta(pattern=r"\A[ -~]*\Z", max_length=128 * 1024)]


class GrantRefusedError(Exception):
    """The provider says that a code or a refresh token is no longer good."""


class ProviderTokens(msgspec.Struct, frozen=True):
    access_token: Token
    id_token: Token | None = None
    refresh_token: Token | None = None

    def __repr__(self) -> str:
        return "ProviderTokens(...)"


class OidcProvider:
    """A method raises GatewayError if the provider cannot be asked, and InvalidTokenError for a bad token."""

    def __init__(self, settings: OidcSettings, http: HttpClient, known: KnownSecrets) -> None:
        self.settings = settings
        self._issuer = Issuer(http, settings.issuer, settings.ca_file)
        self._http = http
        self._known = known

    async def authorization_url(self, attempt: Attempt, redirect_uri: str) -> str:
        metadata, settings = await self._issuer.metadata(), self.settings
        if not (metadata.authorization_endpoint and metadata.token_endpoint):
            raise GatewayError("UPSTREAM_FAILED", f"{settings.issuer} has no endpoints that sign people in.")
        scopes = settings.scopes
        if scopes is None:  # some providers refuse a scope that they do not know
            offered = metadata.scopes_supported or ("profile", "email")
            scopes = tuple(s for s in ("profile", "email", "groups", "offline_access") if s in offered)
        query = settings.params | {
            "response_type": "code",
            "client_id": settings.client_id,
            "redirect_uri": redirect_uri,
            "scope": " ".join(dict.fromkeys(("openid", *scopes))),
            "state": attempt.state,
            "nonce": attempt.nonce,
            "code_challenge": attempt.challenge,
            "code_challenge_method": "S256",
        }
        if attempt.fresh:
            query = {"prompt": "login"} | query | {"max_age": "0"}
        joint = "&" if "?" in metadata.authorization_endpoint else "?"
        return metadata.authorization_endpoint + joint + urlencode(query, quote_via=quote)

    async def redeem(self, attempt: Attempt, code: str, redirect_uri: str) -> tuple[ProviderTokens, Claims]:
        """Trades an attempt's code for tokens, and gives them with the person's verified claims."""
        tokens = await self._ask_for_tokens(
            grant_type="authorization_code",
            code=code,
            redirect_uri=redirect_uri,
            code_verifier=attempt.verifier,
        )
        if not tokens.id_token:
            raise InvalidTokenError("is missing")
        claims = await self._verify(tokens.id_token, "sub", "iat", "exp")
        if claims.get("nonce") != attempt.nonce:
            raise InvalidTokenError("belongs to another sign-in")
        if not (0 < len(claims["sub"]) <= MAX_SUBJECT and claims["sub"].isprintable()):
            raise InvalidTokenError("has no usable subject")
        if attempt.fresh and (authenticated_at(claims) or 0) < attempt.started_at - CLOCK_LEEWAY:
            raise InvalidTokenError("does not show, in `auth_time`, that you signed in just now")
        return tokens, await self._with_userinfo(claims, tokens)

    async def refresh(self, refresh_token: str) -> ProviderTokens:
        return await self._ask_for_tokens(grant_type="refresh_token", refresh_token=refresh_token)

    async def claims_after_refresh(self, tokens: ProviderTokens, subject: str) -> Claims:
        claims = await self._verify(tokens.id_token, "sub", "iat", "exp") if tokens.id_token else {}
        if claims.setdefault("sub", subject) != subject:
            raise InvalidTokenError("is about someone else")
        return await self._with_userinfo(claims, tokens)

    async def verify_logout(self, token: str) -> Claims:
        """Checks a logout token as OpenID Connect Back-Channel Logout, section 2.6, says."""
        claims = await self._verify(token, "iat")
        events = claims.get("events")
        if not (isinstance(events, dict) and LOGOUT_EVENT in events) or "nonce" in claims:
            raise InvalidTokenError("is not a logout token")
        if not (claims.get("sub") or claims.get("sid")):
            raise InvalidTokenError("names nobody")
        if time.time() - claims["iat"] > MAX_LOGOUT_AGE:
            raise InvalidTokenError("is too old")
        return claims

    async def _verify(self, token: str, *required: str) -> dict[str, Any]:
        client_id = self.settings.client_id
        claims = await self._issuer.verify(token, audience=client_id, required=required)
        is_shared = claims["aud"] not in (client_id, [client_id])
        if claims.get("azp", None if is_shared else client_id) != client_id:
            raise InvalidTokenError("was issued to another client")
        if not isinstance(claims["iat"], int | float):
            raise InvalidTokenError("is malformed")
        return claims

    async def _with_userinfo(self, claims: Claims, tokens: ProviderTokens) -> Claims:
        """Adds what the ID token leaves out. Userinfo's word on the time or the session never counts."""
        url = (await self._issuer.metadata()).userinfo_endpoint
        if not url or has_every_group_claim(self.settings, claims):
            return claims
        reply = await self._request("GET", url, {"Authorization": f"Bearer {tokens.access_token}"})
        more = reply.json_object()
        if reply.status != 200 or not more:
            raise GatewayError("UPSTREAM_FAILED", f"The provider's userinfo answered {reply.status}.")
        if more.get("sub") != claims["sub"]:
            raise InvalidTokenError("is about someone else than userinfo is")
        merged = {name: value for name, value in more.items() if name not in ("auth_time", "sid")}
        merged.update(claims)
        if "email" in more and more["email"] != merged["email"]:  # its verdict is about another address
            merged["email_verified"] = claims.get("email_verified")
        return merged

    async def _ask_for_tokens(self, **form: str) -> ProviderTokens:
        metadata, client_id, secret = await self._issuer.metadata(), self.settings.client_id, self._secret()
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        if secret is None:
            form["client_id"] = client_id
        elif "client_secret_basic" in (
            metadata.token_endpoint_auth_methods_supported or ["client_secret_basic"]
        ):
            pair = f"{quote(client_id, safe='')}:{quote(secret, safe='')}"  # RFC 6749, section 2.3.1
            headers["Authorization"] = f"Basic {b64encode(pair.encode()).decode()}"
        else:
            form |= {"client_id": client_id, "client_secret": secret}
        reply = await self._request("POST", metadata.token_endpoint or "", headers, urlencode(form).encode())
        fields = reply.json_object()
        error = fields.get("error")
        if error == "invalid_grant" and reply.status < 500:
            raise GrantRefusedError
        if error or reply.status != 200:
            # Only the code is passed on, since a description can quote what was sent.
            code = f" {error}" if re.fullmatch(r"[a-z_]{1,40}", self._known.mask(str(error))) else ""
            blames_client = error in ("invalid_client", "unauthorized_client") or reply.status == 401
            advice = " Check `client_id` and `client_secret`." if blames_client else ""
            raise GatewayError("UPSTREAM_FAILED", f"The provider answered {reply.status}{code}.{advice}")
        try:
            return msgspec.convert(fields, ProviderTokens)
        except msgspec.ValidationError:
            raise GatewayError("UPSTREAM_FAILED", "The provider answered with no usable token.") from None

    def _secret(self) -> str | None:
        if (ref := self.settings.client_secret) is None:
            return None
        try:
            secret = read_secret(ref)
            if secret is None:
                raise ValueError(describe_absence(ref))
        except ValueError as error:
            raise GatewayError("UPSTREAM_FAILED", f"The gateway has no `client_secret`: {error}.") from None
        self._known.add(secret)
        return secret

    async def _request(self, method: str, url: str, headers: dict[str, str], body: bytes = b"") -> HttpReply:
        return await self._http.request(
            method,
            url,
            trusted=True,
            headers={"Accept": "application/json", **headers},
            body=body,
            ca_file=self.settings.ca_file,
            timeout=TIMEOUT,
        )


def authenticated_at(claims: Claims) -> float | None:
    """Gives the time at which the person last proved who they are, or None if the provider gave none."""
    at, now = claims.get("auth_time"), time.time()
    is_time = isinstance(at, int | float) and 0 < at < now + CLOCK_LEEWAY
    return min(claims["auth_time"], now) if is_time else None
