"""The routes under /users, which list, create, change and delete users."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, UnsetType

from gateway.api.framework.fields import Capabilities, Email, Label, Name, Reasoned, UserName, by_age, given
from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.routes import Access, Call, Route
from gateway.config.live import LiveConfig
from gateway.config.oidc import Role
from gateway.errors import GatewayError
from gateway.identity.entities import OidcIdentity, User
from gateway.identity.scopes import DEFAULT_USER_SCOPES, Scope
from gateway.identity.users import Users

Scopes = Annotated[tuple[Scope, ...], Meta(max_length=len(Scope))]
Roles = Annotated[
    tuple[Role, ...], Meta(max_length=4, description="Roles, each of which stands for a set of scopes")
]
Groups = Annotated[tuple[Label, ...], Meta(max_length=100, description="Approver groups, which rules name")]


class UserQuery(PageQuery, kw_only=True):
    tenant_id: str | None = None
    status: Literal["active", "suspended"] | None = None


class NewUser(Reasoned, kw_only=True):
    id: UserName
    """The user's name, in rules and in the log."""
    name: Label | None = None
    """Their full name."""
    email: Email | None = None
    """Their mail address."""
    tenant_id: Annotated[Name, Meta(description="Their tenant. By default the caller's")] | None = None
    scopes: Scopes | UnsetType = UNSET
    """What they may do. By default they get the scopes of a new user, or none if they have a role."""
    roles: Roles = ()
    capabilities: Annotated[Capabilities, Meta(description="The most that they may give an agent")] = ()
    groups: Groups = ()
    restore: Annotated[bool, Meta(description="Take over a deleted user's name, and see their records")] = (
        False
    )


class UserChanges(Reasoned, kw_only=True):
    name: Label | UnsetType | None = UNSET
    """Their full name."""
    email: Email | UnsetType | None = UNSET
    """Their mail address."""
    tenant_id: Name | UnsetType | None = UNSET
    """The tenant that they belong to."""
    scopes: Scopes | UnsetType = UNSET
    """What they may do. Their keys lose any scope that they lose."""
    capabilities: Capabilities | UnsetType = UNSET
    """The most that they may give their agents."""
    groups: Groups | UnsetType = UNSET
    roles: Roles | UnsetType = UNSET
    status: Literal["active", "suspended"] | UnsetType = UNSET
    """`suspended` ends the access of the user and their agents."""


class OidcLink(Reasoned, kw_only=True):
    subject: Annotated[
        str, Meta(min_length=1, max_length=255, description="The person's `sub` at the identity provider")
    ]


def link_routes(config: LiveConfig, users: Users) -> list[Route]:
    async def link(call: Call[None, OidcLink]) -> User:
        if (settings := config.current.identity.oidc) is None:
            raise GatewayError("NOT_FOUND", "This gateway has no `identity.oidc`.")
        identity = OidcIdentity(issuer=settings.issuer, subject=call.body.subject)
        return await users.link(call.principal, call.event, call.path["id"], identity, call.body.reason)

    async def unlink(call: Call[Reasoned]) -> User:
        return await users.link(call.principal, call.event, call.path["id"], None, call.query.reason)

    return [
        Route(
            "PUT",
            "/users/{id}/oidc",
            link,
            scope=Scope.ADMIN,
            summary="Link a user to a person at the identity provider, whose groups then give their rights",
            body=OidcLink,
            returns=User,
        ),
        Route(
            "DELETE",
            "/users/{id}/oidc",
            unlink,
            scope=Scope.ADMIN,
            summary="Make a linked user a local one, with no rights and no keys",
            query=Reasoned,
            returns=User,
        ),
    ]


def routes(users: Users) -> list[Route]:
    async def index(call: Call[UserQuery]) -> Page[User]:
        query = call.query
        found = [
            user
            for user in users.visible_to(call.principal)
            if query.tenant_id in (None, user.tenant_id) and query.status in (None, user.status)
        ]
        return paginate(found, query, by_age)

    async def show(call: Call) -> User:
        return users.find(call.principal, call.path["id"])

    async def create(call: Call[None, NewUser]) -> User:
        body = call.body
        usual = {"scopes": () if body.roles else DEFAULT_USER_SCOPES}
        user = User(**usual | given(body, "restore"))
        return await users.create(call.principal, call.event, user, body.restore, body.reason)

    async def update(call: Call[None, UserChanges]) -> User:
        return await users.update(
            call.principal, call.event, call.path["id"], given(call.body), call.body.reason
        )

    async def delete(call: Call[Reasoned]) -> None:
        await users.delete(call.principal, call.event, call.path["id"], call.query.reason)

    return [
        Route(
            "GET",
            "/users",
            index,
            scope=Access.ANY_USER,
            summary="List users",
            query=UserQuery,
            returns=Page[User],
        ),
        Route("GET", "/users/{id}", show, scope=Access.ANY_USER, summary="Show a user", returns=User),
        Route(
            "POST",
            "/users",
            create,
            scope=Scope.TENANT_ADMIN,
            summary="Create a user",
            body=NewUser,
            returns=User,
            status=201,
        ),
        Route(
            "PATCH",
            "/users/{id}",
            update,
            scope=Scope.TENANT_ADMIN,
            summary="Change, suspend or reactivate a user",
            body=UserChanges,
            returns=User,
        ),
        Route(
            "DELETE",
            "/users/{id}",
            delete,
            scope=Scope.TENANT_ADMIN,
            summary="Delete a user who owns no agents, and revoke their keys",
            query=Reasoned,
            status=204,
        ),
    ]
