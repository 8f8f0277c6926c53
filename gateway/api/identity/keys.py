"""The routes under /keys, which list, make, rotate and revoke the keys of users and agents."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Annotated

import msgspec
from msgspec import Meta

from gateway.api.framework.fields import Label, Reasoned, by_age, shown
from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Call, Route
from gateway.api.identity.users import Scopes
from gateway.config.values import Duration
from gateway.identity.entities import Key, KeyStatus, Source
from gateway.identity.keys import KeyRequest, Keys
from gateway.identity.proof import Kind
from gateway.identity.scopes import Scope

MAX_LIFETIME = Duration.parse("10y")
MAX_OVERLAP = Duration.parse("30d")


class KeyView(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    kind: Kind
    holder_id: str
    name: str | None
    hint: str | None
    status: KeyStatus
    scopes: Annotated[tuple[Scope, ...] | None, Meta(description="Null: all that its user holds")]
    source: Source
    created_by: str | None
    made_by: Annotated[
        tuple[str, ...],
        Meta(description="Who else may know a user's key: its creator, their key's creator, and so on"),
    ]
    created_at: datetime | None
    expires_at: datetime | None
    revoked_at: datetime | None
    replaced_by: str | None
    last_used_at: Annotated[datetime | None, Meta(description="Also through a token or session")] = None
    expiry_warning: Annotated[str | None, Meta(description="Set while its end is near")] = None


class IssuedKey(KeyView, frozen=True, kw_only=True):
    key: Annotated[str, Meta(description="The secret. It is shown only this once")]


class KeyQuery(PageQuery, kw_only=True):
    user_id: str | None = None
    agent_id: str | None = None
    status: KeyStatus | None = None


class NewKey(Reasoned, kw_only=True):
    """For a user, for an agent or, with neither, for the caller."""

    user_id: Label | None = None
    """The user whose key it is. By default that is the caller."""
    agent_id: Label | None = None
    """The agent whose key it is, in place of a user."""
    name: Label | None = None
    """What the key is for."""
    scopes: Scopes | None = None
    """What a user's key may do. By default it has all that the user holds."""
    expires_in: Duration | None = None
    """How long the key works. By default that is as long as the config allows."""

    def __post_init__(self) -> None:
        if self.user_id and self.agent_id:
            raise invalid("agent_id", "A key is for a user or for an agent, not both.")
        if self.agent_id and self.scopes is not None:
            raise invalid("scopes", "An agent's key has no scopes. POST /token gives a narrower token.")
        if self.expires_in is not None and not 1 <= self.expires_in <= MAX_LIFETIME:
            raise invalid("expires_in", "`expires_in` must be between 1s and 10y.")


class Rotation(Reasoned, kw_only=True):
    overlap: Annotated[
        Duration | None, Meta(description="How long the old key goes on working. By default 1h")
    ] = None

    def __post_init__(self) -> None:
        if self.overlap is not None and self.overlap > MAX_OVERLAP:
            raise invalid("overlap", "`overlap` is 30d at most.")


def routes(
    keys: Keys,
    last_use: Callable[[str], datetime | None] = lambda _id: None,
    warning_about: Callable[[Key], str | None] = lambda _key: None,
) -> list[Route]:
    def view(key: Key) -> KeyView:
        return shown(
            KeyView,
            key,
            status=key.current_status(),
            made_by=keys.makers_of(key),
            last_used_at=last_use(key.id),
            expiry_warning=warning_about(key),
        )

    def issued(key: Key, secret: str) -> IssuedKey:
        return shown(IssuedKey, view(key), key=secret)

    async def index(call: Call[KeyQuery]) -> Page[KeyView]:
        query = call.query
        found = [
            key
            for key in keys.visible_to(call.principal)
            if (query.user_id is None or (key.kind, key.holder_id) == ("user", query.user_id))
            and (query.agent_id is None or (key.kind, key.holder_id) == ("agent", query.agent_id))
            and query.status in (None, key.current_status())
        ]
        return paginate(found, query, by_age).map(view)

    async def show(call: Call) -> KeyView:
        return view(keys.find(call.principal, call.path["id"]))

    async def generate(call: Call[None, NewKey]) -> IssuedKey:
        body = call.body
        request = KeyRequest(
            kind="agent" if body.agent_id else "user",
            holder_id=body.agent_id or body.user_id or call.principal.id,
            name=body.name,
            scopes=body.scopes,
            lifetime=timedelta(seconds=body.expires_in) if body.expires_in else None,
        )
        return issued(*await keys.generate(call.principal, call.event, request, body.reason))

    async def rotate(call: Call[None, Rotation]) -> IssuedKey:
        body = call.body
        overlap = timedelta(hours=1) if body.overlap is None else timedelta(seconds=body.overlap)
        return issued(*await keys.rotate(call.principal, call.event, call.path["id"], overlap, body.reason))

    async def revoke(call: Call[Reasoned]) -> KeyView:
        return view(await keys.revoke(call.principal, call.event, call.path["id"], call.query.reason))

    scope = Scope.KEYS_MANAGE
    return [
        Route("GET", "/keys", index, scope=scope, summary="List keys", query=KeyQuery, returns=Page[KeyView]),
        Route(
            "GET", "/keys/{id}", show, scope=scope, summary="Show a key, without its secret", returns=KeyView
        ),
        Route(
            "POST",
            "/keys",
            generate,
            scope=scope,
            summary="Make a key. One for an agent also needs agents:manage",
            body=NewKey,
            returns=IssuedKey,
            status=201,
        ),
        Route(
            "POST",
            "/keys/{id}/rotate",
            rotate,
            scope=scope,
            summary="Replace a key, with an overlap",
            body=Rotation,
            returns=IssuedKey,
            status=201,
        ),
        Route(
            "DELETE",
            "/keys/{id}",
            revoke,
            scope=scope,
            summary="Revoke a key, with its tokens, sessions and streams",
            query=Reasoned,
            returns=KeyView,
            rate_limited=False,
        ),
    ]
