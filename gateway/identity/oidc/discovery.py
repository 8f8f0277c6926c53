"""An issuer's metadata and signing keys, and the verification of the tokens that it signs."""

import asyncio
import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jwt
import msgspec

from gateway.config.oidc import is_safe_url
from gateway.errors import GatewayError
from gateway.network.client import HttpClient

T = TypeVar("T")

DISCOVERY_PATH = "/.well-known/openid-configuration"
TIMEOUT = 10.0
MAX_DOCUMENT = 512 * 1024
MAX_TOKEN = 128 * 1024
MAX_KEYS = 100
MAX_AGE = 600.0  # so a key that the issuer withdraws counts for this long
MAX_AGE_IN_OUTAGE = 3600.0
MIN_INTERVAL = 3.0  # between fetches, however many tokens name an unknown key
CLOCK_LEEWAY = 60
# With HMAC, whoever knows the client's secret could sign.
ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA")


class InvalidTokenError(Exception):
    """A token fails a check. The text continues "the token ...", and quotes nothing from it."""


class Metadata(msgspec.Struct, frozen=True, kw_only=True):
    """The discovery document. An issuer of workload tokens has no endpoints."""

    issuer: str
    jwks_uri: str
    authorization_endpoint: str | None = None
    token_endpoint: str | None = None
    userinfo_endpoint: str | None = None
    scopes_supported: tuple[str, ...] | None = None
    token_endpoint_auth_methods_supported: tuple[str, ...] | None = None


class IssuerKeys(msgspec.Struct, frozen=True):
    keys: list[dict[str, Any]]


class Issuer:
    """Fetches on first use, and raises GatewayError while the issuer cannot be asked."""

    def __init__(self, http: HttpClient, url: str, ca_file: Path | None = None) -> None:
        self.url = url
        self._http = http
        self._ca_file = ca_file
        self._metadata: Metadata | None = None
        self._keys: list[dict[str, Any]] = []
        self._fetched_at = self._tried_at = -math.inf
        self._failure: GatewayError | None = None  # of the last try
        self._fetching = asyncio.Lock()

    async def metadata(self) -> Metadata:
        if time.monotonic() - self._fetched_at > MAX_AGE:
            await self._refetch()
        if self._metadata is None or time.monotonic() - self._fetched_at > MAX_AGE_IN_OUTAGE:
            assert self._failure is not None
            raise GatewayError(self._failure.code, self._failure.message)
        return self._metadata

    async def verify(self, token: str, *, audience: str, required: Sequence[str]) -> dict[str, Any]:
        """Gives the claims of a token that this issuer signed for the audience, and that is valid now.

        Raises InvalidTokenError for any other.
        """
        header = header_of(token)
        await self.metadata()
        if (claims := self._decode(token, header, audience, required)) is None:
            await self._refetch()  # the issuer may have a new key
            claims = self._decode(token, header, audience, required)
        if claims is None:
            raise InvalidTokenError("is not signed by any key of the issuer")
        return claims

    def _decode(
        self, token: str, header: dict[str, Any], audience: str, required: Sequence[str]
    ) -> dict[str, Any] | None:
        """Gives None if no key that is known fits the signature."""
        algorithm = header["alg"]
        for key in self._keys:
            is_named = header.get("kid") in (None, key.get("kid"))
            if not is_named or key.get("use", "sig") != "sig" or key.get("alg", algorithm) != algorithm:
                continue
            try:
                public = jwt.PyJWK(key, algorithm).key
            except (jwt.PyJWTError, ValueError, TypeError, LookupError):
                continue  # it is of another type, or damaged
            try:
                return jwt.decode(
                    token,
                    public,
                    algorithms=[algorithm],
                    audience=audience,
                    issuer=self.url,
                    leeway=CLOCK_LEEWAY,
                    options={"require": ["iss", "aud", *required], "enforce_minimum_key_length": True},
                )
            except (jwt.InvalidSignatureError, jwt.InvalidKeyError):
                continue
            except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError) as error:
                raise InvalidTokenError(_fault_of(error)) from None
        return None

    async def _refetch(self) -> None:
        async with self._fetching:
            if time.monotonic() - self._tried_at < MIN_INTERVAL:
                return
            try:
                await self._fetch()
                self._fetched_at, self._failure = time.monotonic(), None
            except GatewayError as error:
                self._failure = error
            self._tried_at = time.monotonic()

    async def _fetch(self) -> None:
        metadata = await self._get(self.url.rstrip("/") + DISCOVERY_PATH, Metadata)
        self._check(metadata)
        self._take(await self._get(metadata.jwks_uri, IssuerKeys))
        self._metadata = metadata

    def _take(self, published: IssuerKeys) -> None:
        self._keys = published.keys[:MAX_KEYS]

    def _check(self, metadata: Metadata) -> None:
        if metadata.issuer != self.url:
            raise GatewayError(
                "UPSTREAM_FAILED",
                f"The provider calls itself {metadata.issuer[:200]!r}, and `issuer` says {self.url!r}. "
                "The two must be the same, letter for letter.",
            )
        for name in ("jwks_uri", "authorization_endpoint", "token_endpoint", "userinfo_endpoint"):
            url = getattr(metadata, name)
            if url and not (is_safe_url(url) and url.startswith(("https:", self.url[:5]))):
                raise GatewayError("UPSTREAM_FAILED", f"The provider's {name} is not an https address.")

    async def _get(self, url: str, type: type[T], headers: Mapping[str, str] | None = None) -> T:
        reply = await self._http.request(
            "GET",
            url,
            trusted=True,
            headers={"Accept": "application/json", **(headers or {})},
            ca_file=self._ca_file,
            timeout=TIMEOUT,
            max_bytes=MAX_DOCUMENT,
        )
        if reply.status != 200:
            raise GatewayError("UPSTREAM_FAILED", f"{url} answered {reply.status}.")
        try:
            return msgspec.json.decode(reply.body, type=type)
        except (ValueError, RecursionError) as error:
            raise GatewayError("UPSTREAM_FAILED", f"The reply of {url} cannot be used: {error}.") from None


def header_of(token: str) -> dict[str, Any]:
    if len(token) > MAX_TOKEN:
        raise InvalidTokenError(f"is longer than {MAX_TOKEN} characters")
    try:
        header = jwt.get_unverified_header(token)
    except (jwt.PyJWTError, ValueError, RecursionError):
        raise InvalidTokenError("is not a signed JWT") from None
    if header.get("alg") not in ALGORITHMS:
        raise InvalidTokenError(f"is signed with none of {', '.join(ALGORITHMS)}")
    return header


def _fault_of(error: Exception) -> str:
    match error:
        case jwt.ExpiredSignatureError():
            return "has expired, or the clocks differ"
        case jwt.ImmatureSignatureError():
            return "is not valid yet, or the clocks differ"
        case jwt.InvalidAudienceError():
            return "is for another audience"
        case jwt.InvalidIssuerError():
            return "is from another issuer"
        case jwt.MissingRequiredClaimError():
            return f"lacks the claim {error.claim}"
    return "is malformed"
