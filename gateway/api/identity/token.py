"""/token: OAuth 2 client credentials (RFC 6749), introspection (RFC 7662) and revocation (RFC 7009)."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from gateway.api.framework.fields import Text, shown
from gateway.api.framework.routes import Access, AnyCall, BodyT, Call, Route, RouteHandler
from gateway.errors import GatewayError
from gateway.identity.identities import Identities
from gateway.identity.proof import Kind, Refusal, digest_of
from gateway.identity.signing import PublicKey
from gateway.identity.tokens import Claims

MAX_FORM = 32 * 1024


class ClientForm(msgspec.Struct, frozen=True, kw_only=True):
    client_id: Annotated[str, Meta(description="The agent's or user's name")] | None = None
    client_secret: Annotated[str, Meta(description="Their key, unless it is in Authorization")] | None = None

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class TokenRequest(ClientForm, frozen=True, kw_only=True):
    grant_type: Annotated[str, Meta(examples=["client_credentials"])]
    """It must be `client_credentials`."""
    scope: Annotated[
        str, Meta(max_length=8192, description="Scopes or capabilities, with spaces between")
    ] = ""


class AboutToken(ClientForm, frozen=True, kw_only=True):
    token: str
    """The token in question."""


class Revocation(AboutToken, frozen=True, kw_only=True):
    reason: Text | None = None
    """Why it is revoked. It goes into the event."""


class IssuedToken(msgspec.Struct, frozen=True, kw_only=True):
    access_token: str
    token_type: Literal["Bearer"]
    expires_in: int
    scope: str


class Introspection(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    active: bool
    token_type: Literal["Bearer"] | None = None
    scope: str | None = None
    client_id: str | None = None
    sub: str | None = None
    kind: Kind | None = None
    key_id: str | None = None
    run_id: str | None = None
    iss: str | None = None
    aud: str | None = None
    jti: str | None = None
    iat: int | None = None
    exp: int | None = None


class KeySet(msgspec.Struct, frozen=True):
    keys: list[PublicKey]


def routes(identities: Identities) -> list[Route]:
    tokens = identities.tokens

    async def issue(call: Call[None, TokenRequest]) -> IssuedToken:
        """`client_id` is the holder's name or the key's id, and `client_secret` is the key, in Basic or in
        the form. The key alone as a Bearer token works too. `scope` may list scopes and an agent's
        capabilities; without it, the token has all that the key has.
        """
        body = call.body
        if body.grant_type != "client_credentials":
            raise GatewayError(
                "VALIDATION_ERROR",
                "The one grant_type is client_credentials.",
                field="grant_type",
                oauth_error="unsupported_grant_type",
            )
        proof = call.principal.proof
        if proof is None or proof.via != "key":
            raise Refusal("not_a_key", "A token is made from a key, not from a token or a session.", proof)
        token, claims = await tokens.issue(call.principal, call.event, body.scope.split())
        lifetime = claims.exp - claims.iat
        return IssuedToken(access_token=token, token_type="Bearer", expires_in=lifetime, scope=claims.scope)

    def is_active(claims: Claims) -> bool:
        try:
            identities.principal(claims.proof(), address=None)
        except Refusal:
            return False
        return True

    async def introspect(call: Call[None, AboutToken]) -> Introspection:
        if tokens.workloads:
            await tokens.workloads.verify([call.body.token])
        claims = tokens.owned_by(call.principal, call.body.token)
        active = claims is not None and is_active(claims)
        await tokens.record_introspection(call.event, claims, active)
        if claims is None or not active:
            return Introspection(active=False)
        return shown(Introspection, claims, active=True, token_type="Bearer")

    async def revoke(call: Call[None, Revocation]) -> dict[str, None]:
        body = call.body
        if tokens.workloads:
            await tokens.workloads.verify([body.token])
        if claims := tokens.owned_by(call.principal, body.token):
            await tokens.revoke(call.event, claims, body.reason)
        elif tokens.claims(body.token):
            raise GatewayError("INSUFFICIENT_SCOPE", "This token is someone else's, so you cannot revoke it.")
        elif is_own_key(call, body.token):
            raise GatewayError(
                "VALIDATION_ERROR",
                "This is a key, not a token. Revoke it with DELETE /keys/{id}.",
                field="token",
                oauth_error="unsupported_token_type",
            )
        return {}

    def is_own_key(call: AnyCall, secret: str) -> bool:
        key = identities.directory.key_by_digest(digest_of(secret))
        if key is None:
            return False
        tenant_id = identities.directory.tenant_of(key.owner_id)
        return key.id == call.principal.key_id or call.principal.may_change(key.owner_id, tenant_id)

    async def key_set(call: Call) -> KeySet:
        """Tokens are ES256 JWTs of the type `at+jwt`. A verifier that uses only these keys does not see
        revocations, so use `POST /token/introspect` where those matter.
        """
        return KeySet(tokens.signer.public_keys())

    return [
        _form_route(
            "/token", issue, summary="Get a short-lived token", body=TokenRequest, returns=IssuedToken
        ),
        _form_route(
            "/token/introspect",
            introspect,
            summary="Ask whether a token is active",
            body=AboutToken,
            returns=Introspection,
        ),
        _form_route(
            "/token/revoke", revoke, summary="Revoke a token", body=Revocation, returns=dict[str, None]
        ),
        Route(
            "GET",
            "/token/jwks",
            key_set,
            scope=Access.PUBLIC,
            summary="The public keys that verify tokens",
            returns=KeySet,
            also_at=("/.well-known/jwks.json",),
        ),
    ]


def _form_route(
    path: str, handler: RouteHandler[None, BodyT], *, summary: str, body: type[BodyT], returns: object
) -> Route:
    return Route(
        "POST",
        path,
        handler,
        scope=Access.ANY_CALLER,
        summary=summary,
        body=body,
        returns=returns,
        oauth=True,
        max_body=MAX_FORM,
    )
