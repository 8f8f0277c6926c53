"""/session and /me: signing in from a browser."""

import math
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Annotated, Literal

import msgspec
from aiohttp import web
from msgspec import Meta

from gateway.api.framework.auth import CSRF_HEADER, SESSION_COOKIE
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import PREFIX, Access, Call, Input, Route, json_reply
from gateway.api.identity.local_links import LocalLinks
from gateway.config.oidc import Role
from gateway.config.values import Duration
from gateway.errors import GatewayError
from gateway.identity.identities import Identities
from gateway.identity.principal import Principal
from gateway.identity.proof import Kind, Proof, Refusal
from gateway.identity.scopes import Scope
from gateway.identity.sessions import Opened

LINK_LIFETIME = Duration.parse("10m")
MAX_LINK_LIFETIME = Duration.parse("24h")


class Me(msgspec.Struct, frozen=True, kw_only=True):
    kind: Kind
    id: str
    name: str | None
    tenant_id: str | None
    owner_id: str | None
    scopes: Annotated[list[Scope], Meta(description="With all that they imply")]
    capabilities: Annotated[tuple[str, ...], Meta(description="An agent's own, or what a user may give one")]
    via: Literal["key", "token", "session", "default"]
    key_id: str | None
    run_id: str | None
    expires_at: datetime | None
    groups: tuple[str, ...] = ()
    roles: tuple[Role, ...] = ()
    signed_in_at: Annotated[datetime, Meta(description="At the identity provider")] | None = None
    expiry_warning: Annotated[str, Meta(description="Set while the end of the key is near")] | None = None
    max_key_lifetimes: Annotated[dict[Kind, float], Meta(description="Seconds, where there is a cap")] = {}
    in_fleet: bool = False


class SignIn(Input, kw_only=True):
    key: str | None = None
    """A user's key. Give either this or `link`."""
    link: Annotated[str, Meta(description="What follows #sign-in= in a one-time link")] | None = None

    def __post_init__(self) -> None:
        if (self.key is None) == (self.link is None):
            raise invalid("key", "Give `key` or `link`.")

    def __repr__(self) -> str:
        return "SignIn()"


class SignedIn(msgspec.Struct, frozen=True, kw_only=True):
    csrf_token: Annotated[str, Meta(description=f"Send it as {CSRF_HEADER}. It is shown only this once")]
    me: Me


class NewLink(Input, kw_only=True):
    expires_in: Annotated[Duration | None, Meta(description="How long the link works. By default 10m")] = None
    local: Annotated[bool, Meta(description="On Linux, let only the gateway's own account use it")] = False

    def __post_init__(self) -> None:
        if self.expires_in is not None and not 1 <= self.expires_in <= MAX_LINK_LIFETIME:
            raise invalid("expires_in", "`expires_in` must be between 1s and 24h.")


class Link(msgspec.Struct, frozen=True, kw_only=True):
    url: str
    expires_at: datetime


def routes(identities: Identities, public_url: Callable[[], str | None]) -> list[Route]:
    """`public_url` gives `listen.admin_url`, if it is set."""
    sessions, local_links = identities.sessions, LocalLinks()

    async def me(call: Call) -> Me:
        return _describe(identities, call.principal)

    async def sign_in(call: Call[None, SignIn]) -> web.Response:
        """Only a user's key signs in. A token or an agent's key does not."""
        body = call.body
        request, address = call.request, call.request.remote or ""
        ensure_same_origin(request, public_url())
        link = None if body.link is None else await local_links.secret_of(body.link, request)
        proof = identities.prove((body.key or "").strip()) if link is None else sessions.link_proof(link)
        _ensure_users_key(proof)
        principal = identities.principal(proof, address)
        call.count_as(principal)
        opened = await sessions.open(principal, principal.acting_in(call.event), link)
        identities.note_use(principal, principal.acting_in(call.event), "POST /session")
        return signed_in_reply(identities, request, opened)

    async def sign_out(call: Call) -> web.Response:
        """After a sign-in at the identity provider, this also revokes the key of that sign-in."""
        proof = call.principal.proof
        key = identities.directory.key(call.principal.key_id or "")
        if proof and key and (proof.via, key.sign_in) in (("session", "console"), ("key", "terminal")):
            await identities.keys.sign_out(call.event, key)
        elif proof and proof.via == "session":
            await sessions.close(proof, call.event)
        else:
            raise GatewayError("NOT_FOUND", "This request has no session. To end a key: DELETE /keys/{id}.")
        reply = web.Response(status=204)
        set_cookie(reply, call.request, "", 0)
        return reply

    async def create_link(call: Call[None, NewLink]) -> Link:
        """It needs a user's key. Add a page of the console, such as `/runs`, to the link to open that."""
        if call.principal.proof is None or call.principal.proof.via != "key":
            raise GatewayError("INSUFFICIENT_SCOPE", "A link is made with a key, not a token or a session.")
        if call.body.local:
            local_links.ensure_supported()
        lifetime = call.body.expires_in or LINK_LIFETIME
        secret, expires_at = await sessions.create_link(call.principal, call.event, lifetime)
        if call.body.local:
            secret = local_links.stand_in_for(secret)
        base = public_url() or f"{call.request.scheme}://{call.request.host}"
        # In the fragment, the secret reaches no server's log, and a link preview does not use it up.
        return Link(url=f"{base}/#sign-in={secret}", expires_at=datetime.fromtimestamp(expires_at, UTC))

    return [
        Route(
            "GET",
            "/me",
            me,
            scope=Access.ANY_CALLER,
            summary="Who the caller is, and what they hold",
            returns=Me,
        ),
        Route(
            "POST",
            "/session",
            sign_in,
            scope=Access.PUBLIC,
            summary="Exchange a user's key or a one-time link for a cookie",
            body=SignIn,
            returns=SignedIn,
            status=201,
            max_body=8192,
        ),
        Route("DELETE", "/session", sign_out, scope=Access.ANY_USER, summary="Sign out", status=204),
        Route(
            "POST",
            "/session/links",
            create_link,
            scope=Access.ANY_USER,
            summary="Make a link that signs the caller in once",
            body=NewLink,
            returns=Link,
            status=201,
        ),
    ]


def signed_in_reply(identities: Identities, request: web.Request, opened: Opened) -> web.Response:
    principal = identities.principal(identities.sessions.proof(opened.secret), request.remote or "")
    reply = json_reply(SignedIn(csrf_token=opened.csrf_token, me=_describe(identities, principal)), 201)
    set_cookie(reply, request, opened.secret, round(opened.expires_at - time.time()))
    return reply


def _describe(identities: Identities, principal: Principal) -> Me:
    proof = principal.proof
    assert proof is not None
    user = identities.user(principal.id) if principal.kind == "user" else None
    end, key = identities.end_of(proof), identities.directory.key(principal.key_id or "")
    kinds: tuple[Kind, ...] = ("user", "agent")
    caps = {kind: identities.key_lifetimes.cap_for(kind) for kind in kinds}
    is_own_key = key is not None and key.kind == principal.kind  # a run's token can come from a user's key
    return Me(
        kind=principal.kind,
        id=principal.id,
        name=user.name if user else None,
        tenant_id=principal.tenant_id,
        owner_id=principal.owner_id,
        scopes=sorted(principal.scopes),
        capabilities=user.capabilities if user else identities.capabilities_of(proof),
        via=proof.via,
        key_id=principal.key_id,
        run_id=principal.run_id,
        expires_at=datetime.fromtimestamp(end, UTC) if end < math.inf else None,
        groups=tuple(sorted(principal.groups)),
        roles=user.roles if user else (),
        signed_in_at=datetime.fromtimestamp(principal.signed_in_at, UTC) if principal.signed_in_at else None,
        expiry_warning=identities.key_lifetimes.warning_about(key) if key and is_own_key else None,
        max_key_lifetimes={kind: cap.total_seconds() for kind, cap in caps.items() if cap},
        in_fleet=identities.in_fleet,
    )


def _ensure_users_key(proof: Proof) -> None:
    if proof.kind != "user" or proof.via != "key":
        raise Refusal("not_a_users_key", "Sign in with a user's key. Tokens and agents' keys cannot.", proof)


def ensure_same_origin(request: web.Request, public_url: str | None) -> None:
    """Raises `Refusal` for a sign-in that comes from another site's page.

    That site could otherwise sign a browser in as someone else, and collect the secrets that are typed there.
    """
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site is not None:
        own = site in ("same-origin", "none")
    else:
        own = origin is None or origin.partition("://")[2] == request.host or origin == public_url
    if not own:
        raise Refusal("cross_site", "Sign in from the gateway's own page.")


def set_cookie(
    reply: web.Response, request: web.Request, value: str, max_age: int, name: str = SESSION_COOKIE
) -> None:
    # Behind a proxy that ends TLS, only the browser's Origin tells that the page came by https.
    secure = request.secure or request.headers.get("Origin", "").startswith("https://")
    reply.set_cookie(
        name,
        value,
        max_age=max_age,
        path=PREFIX,
        httponly=True,
        samesite="Strict",
        secure=secure or None,
    )
