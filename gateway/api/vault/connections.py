"""The OAuth connect flow's routes, and the page that a provider sends the browser back to."""

import asyncio
from collections.abc import Callable
from html import escape
from typing import Annotated
from urllib.parse import urlencode

import msgspec
from aiohttp import web
from msgspec import Meta

from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.routes import PREFIX, Access, Call, Route
from gateway.api.vault.credentials import WhoseCredential
from gateway.credentials.connections import Connections, OAuthConnection
from gateway.credentials.vault import Vault
from gateway.errors import GatewayError
from gateway.identity.scopes import Scope

CALLBACK = "/connections/callback"
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
:root {{ color-scheme: light dark }}
body {{ font: 1rem/1.5 system-ui, sans-serif; max-width: 32rem; margin: 20vh auto; padding: 0 1.5rem }}
button {{ font: inherit; padding: .5rem 1rem }}
</style>
<h1>{title}</h1>
<p>{text}</p>
{form}
</html>
"""
_FORM = '<form method="post" action="?{query}"><button>Connect to {owner}</button></form>'
_PAGE_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'"
    )
}


class NewConnection(WhoseCredential, kw_only=True):
    service: str
    """The service whose account is connected."""


class Redirect(msgspec.Struct, frozen=True, kw_only=True):
    """Providers add parameters of their own, which RFC 6749 says to ignore."""

    state: Annotated[str, Meta(max_length=256)]
    """The `state` that the provider sent back."""
    code: Annotated[str, Meta(max_length=8192)] | None = None
    """The provider's authorization code."""
    error: str | None = None
    """The provider's error, if it refused."""


class ConnectionRoutes:
    def __init__(self, vault: Vault, connections: Connections, admin_url: Callable[[], str]) -> None:
        self._vault = vault
        self._connections = connections
        self._admin_url = admin_url

    def routes(self) -> list[Route]:
        return [
            Route(
                "POST",
                "/connections",
                self.start,
                scope=Scope.CREDENTIALS_MANAGE,
                summary="Start connecting an OAuth account. Open `authorization_url` in a browser",
                body=NewConnection,
                returns=OAuthConnection,
                status=201,
            ),
            Route(
                "GET",
                "/connections",
                self.search,
                scope=Scope.CREDENTIALS_MANAGE,
                summary="List the connections of the last hour",
                query=PageQuery,
                returns=Page[OAuthConnection],
            ),
            Route(
                "GET",
                "/connections/{id}",
                self.show,
                scope=Scope.CREDENTIALS_MANAGE,
                summary="Tell how far a connection has come",
                returns=OAuthConnection,
            ),
            Route(
                "GET",
                CALLBACK,
                self.ask,
                scope=Access.PUBLIC,
                summary="Receive the provider's redirect after consent",
                query=Redirect,
                produces=("text/html",),
            ),
            Route(
                "POST",
                CALLBACK,
                self.finish,
                scope=Access.PUBLIC,
                summary="Confirm whose agents get the account, and finish the connection",
                query=Redirect,
                produces=("text/html",),
            ),
        ]

    async def start(self, call: Call[None, NewConnection]) -> OAuthConnection:
        owner_id = self._vault.owner_for(call.principal, call.body.owner)
        redirect_uri = f"{self._admin_url()}{PREFIX}{CALLBACK}"
        return await self._connections.start(
            call.principal, call.event, owner_id, call.body.service, redirect_uri
        )

    async def search(self, call: Call[PageQuery]) -> Page[OAuthConnection]:
        return paginate(self._connections.visible_to(call.principal), call.query, lambda one: one.id)

    async def show(self, call: Call) -> OAuthConnection:
        for connection in self._connections.visible_to(call.principal):
            if connection.id == call.path["id"]:
                return connection
        raise GatewayError("NOT_FOUND", "You have no such connection. A finished one is kept for an hour.")

    async def ask(self, call: Call[Redirect]) -> web.Response:
        """Asks a browser's user to confirm. Any other client, and a failed consent, finishes at once.

        Anyone can send their own link to another's browser, where a provider may consent unasked. So a
        browser finishes nothing until its user has read who gets the account. The link's maker cannot post
        that form in their place, because it holds the code.
        """
        query = call.query
        if query.error or not query.code or not _is_browser(call.request):
            return await self.finish(call)
        try:
            connection = await self._connections.awaiting(query.state)
        except GatewayError as error:
            return _page(error.status, "Not connected", error.message)
        owner = connection.owner_id
        text = (
            f"The agents of {owner} will be able to act as you at {connection.service}. "
            f"If you are not {owner}, or did not ask for this, close this tab: nothing is connected yet."
        )
        again = urlencode({"state": query.state, "code": query.code})
        form = _FORM.format(query=escape(again), owner=escape(owner))
        return _page(200, f"Give {owner} access to your {connection.service} account?", text, form)

    async def finish(self, call: Call[Redirect]) -> web.Response:
        query = call.query
        try:
            # A code works once, so closing the tab must not lose what it bought.
            done = await asyncio.shield(
                self._connections.finish(call.event, query.state, query.code, query.error)
            )
            if done.error:
                raise GatewayError("VALIDATION_ERROR", done.error, connection_id=done.id)
        except GatewayError as error:
            if "text/html" not in call.request.headers.get("Accept", ""):
                raise
            return _page(error.status, "Not connected", error.message)
        text = f"The agents of {done.owner_id} can now use this account. You can close this tab."
        return _page(200, f"Connected to {done.service}", text)


def _is_browser(request: web.Request) -> bool:
    """Recognizes a browser by headers that no page can remove.

    `Accept` would miss a link that is loaded as an image.
    """
    return "Sec-Fetch-Site" in request.headers or request.headers.get("User-Agent", "").startswith("Mozilla/")


def _page(status: int, title: str, text: str, form: str = "") -> web.Response:
    page = _PAGE.format(title=escape(title), text=escape(text), form=form)
    return web.Response(status=status, text=page, content_type="text/html", headers=_PAGE_HEADERS)
