"""The routes under /tenants, which list, create, change and delete tenants."""

from typing import Literal

from msgspec import UNSET, UnsetType

from gateway.api.framework.fields import Label, Name, Reasoned, by_age, given
from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.routes import Access, Call, Route
from gateway.identity.entities import Tenant
from gateway.identity.scopes import Scope
from gateway.identity.tenants import Tenants


class NewTenant(Reasoned, kw_only=True):
    id: Name
    """The tenant's short name, which never changes."""
    name: Label | None = None
    """Its full name."""


class TenantChanges(Reasoned, kw_only=True):
    name: Label | UnsetType | None = UNSET
    """Its full name."""
    status: Literal["active", "suspended"] | UnsetType = UNSET
    """`suspended` ends the access of all its users and their agents."""


def routes(tenants: Tenants) -> list[Route]:
    async def index(call: Call[PageQuery]) -> Page[Tenant]:
        return paginate(tenants.visible_to(call.principal), call.query, by_age)

    async def show(call: Call) -> Tenant:
        return tenants.find(call.principal, call.path["id"])

    async def create(call: Call[None, NewTenant]) -> Tenant:
        body = call.body
        return await tenants.create(call.event, body.id, body.name, body.reason)

    async def update(call: Call[None, TenantChanges]) -> Tenant:
        return await tenants.update(
            call.principal, call.event, call.path["id"], given(call.body), call.body.reason
        )

    async def delete(call: Call[Reasoned]) -> None:
        await tenants.delete(call.principal, call.event, call.path["id"], call.query.reason)

    return [
        Route(
            "GET",
            "/tenants",
            index,
            scope=Access.ANY_USER,
            summary="List tenants",
            query=PageQuery,
            returns=Page[Tenant],
        ),
        Route("GET", "/tenants/{id}", show, scope=Access.ANY_USER, summary="Show a tenant", returns=Tenant),
        Route(
            "POST",
            "/tenants",
            create,
            scope=Scope.ADMIN,
            summary="Create a tenant",
            body=NewTenant,
            returns=Tenant,
            status=201,
        ),
        Route(
            "PATCH",
            "/tenants/{id}",
            update,
            scope=Scope.ADMIN,
            summary="Rename, suspend or reactivate a tenant",
            body=TenantChanges,
            returns=Tenant,
        ),
        Route(
            "DELETE",
            "/tenants/{id}",
            delete,
            scope=Scope.ADMIN,
            summary="Delete a tenant that has no users",
            query=Reasoned,
            status=204,
        ),
    ]
