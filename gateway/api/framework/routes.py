"""How a part declares its routes. Authentication, parsing, errors and /openapi.json come from these."""

from collections.abc import Awaitable, Callable
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum
from typing import Any, Literal, dataclass_transform

import msgspec
from aiohttp import web

from gateway.audit.event import Event
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope

PREFIX = "/api/v1"
MAX_BODY = 256 * 1024


@dataclass_transform(frozen_default=True)  # subclasses are frozen too, which mypy cannot see
class Input(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A query or a request body. `__post_init__` raises ValueError for what the types cannot say.

    A field whose type has `parse` is read by that method. Give it None or a `default_factory` as its default,
    since msgspec cannot put such a value into a schema. In a query, a tuple or list is written as `a,b` or as
    a repeated parameter.
    """


class Access(Enum):
    """Who may call a route that needs no particular scope."""

    PUBLIC = "public"  # no key; the call's principal is NOBODY
    ANY_CALLER = "any caller"  # a user or an agent
    ANY_USER = "any user"


@dataclass(frozen=True)
class Call:
    principal: Principal
    path: dict[str, str]
    query: Any  # an instance of the route's `query`
    body: Any  # an instance of the route's `body`
    request: web.Request
    event: Event  # a template with the actor, key id, address, user agent, request id and source
    count_as: Callable[
        [Principal], None
    ]  # applies the rate limit, for a public route that finds its own caller


@dataclass(frozen=True)
class Route:
    """`path` is below /api/v1. The handler returns a `returns`, None for 204, or a response of its own.

    A handler that streams prepares its response itself, and is cancelled once the caller's key is revoked.
    """

    method: Literal["GET", "POST", "PUT", "PATCH", "DELETE"]
    path: str
    handler: Callable[[Call], Awaitable[Any]]
    _: KW_ONLY
    scope: Scope | Access
    summary: str
    query: type[msgspec.Struct] | None = None
    body: type[msgspec.Struct] | None = None  # an empty body counts as `{}`
    returns: Any = None  # the type of the JSON reply
    status: int = 200
    produces: tuple[str, ...] = ()  # the media types of a reply that is not `returns` as JSON
    also_at: tuple[str, ...] = ()  # whole paths, where tools expect the same reply
    max_body: int = MAX_BODY
    rate_limited: bool = True  # False for what must work while a thief uses up the key's limit
    oauth: bool = False  # takes a form, and words its errors as RFC 6749 does too


@dataclass
class Api:
    routes: list[Route] = field(default_factory=list)

    def add(self, *routes: Route) -> None:
        self.routes.extend(routes)


def json_reply(value: object, status: int = 200) -> web.Response:
    """For a handler that adds headers or cookies to its reply."""
    return web.Response(status=status, body=msgspec.json.encode(value), content_type="application/json")
