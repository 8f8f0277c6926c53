"""The routes under /session/oidc, which sign a person in through an OpenID Connect provider.

The provider's redirect leads to the console, which posts the answer from the gateway's own origin. So both
cookies can be SameSite=Strict, and the page to return to never leaves the browser.
"""

from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlencode, urlsplit

import msgspec
from aiohttp import web
from msgspec import Meta

from gateway.api.console import HOME
from gateway.api.framework import parsing
from gateway.api.framework.auth import SESSION_COOKIE, cookie_value
from gateway.api.framework.routes import PREFIX, Access, Call, Input, Route, json_reply
from gateway.api.identity.session import SignedIn, ensure_same_origin, set_cookie, signed_in_reply
from gateway.config.live import LiveConfig
from gateway.errors import GatewayError
from gateway.identity.identities import Identities
from gateway.identity.proof import Refusal

if TYPE_CHECKING:
    from gateway.identity.oidc.service import OidcService, ProviderAnswer

ROOT = "/session/oidc"
ATTEMPT_COOKIE = "gateway_sign_in"
MAX_BODY = 32 * 1024


class ProviderOffer(msgspec.Struct, frozen=True, kw_only=True):
    provider: Annotated[str, Meta(description="Its host name")]
    console_url: Annotated[str, Meta(description="The provider returns here, so a sign-in begins here")]
    redirect_uri: str


class SignInMethods(msgspec.Struct, frozen=True, kw_only=True):
    oidc: ProviderOffer | None


class NewAttempt(Input, kw_only=True):
    fresh: Annotated[bool, Meta(description="The provider must authenticate the person again")] = False


class BegunAttempt(msgspec.Struct, frozen=True, kw_only=True):
    url: str
    state: str


class ProviderRedirect(msgspec.Struct, frozen=True, kw_only=True):
    """Providers add parameters of their own, which are ignored."""

    state: str
    """The `state` that the provider sent back."""
    code: str | None = None
    """The provider's authorization code."""
    error: str | None = None
    """The provider's error, if it refused."""
    iss: str | None = None
    """The provider's issuer, if it sent one."""

    def __repr__(self) -> str:
        return "ProviderRedirect()"


class TerminalRedirect(ProviderRedirect, frozen=True, kw_only=True):
    challenge: Annotated[
        str, Meta(min_length=64, max_length=64, description="SHA-256 of the terminal's verifier, in hex")
    ]


class TerminalCode(msgspec.Struct, frozen=True, kw_only=True):
    code: str
    user_id: str


class CodeTrade(Input, kw_only=True):
    code: str
    """The code that the person typed into the terminal."""
    verifier: str
    """The secret from which the terminal made its `challenge`."""

    def __repr__(self) -> str:
        return "CodeTrade()"


class TerminalKey(msgspec.Struct, frozen=True, kw_only=True):
    key: str
    user_id: str
    expires_at: datetime | None


class OidcRoutes:
    def __init__(
        self, config: LiveConfig, identities: Identities, service: Callable[[], "OidcService | None"]
    ) -> None:
        self._config = config
        self._identities = identities
        self._find_service = service

    def routes(self) -> list[Route]:
        public = Access.PUBLIC
        return [
            Route(
                "GET",
                "/session/methods",
                self.methods,
                scope=public,
                summary="How a person can sign in, besides with a key",
                returns=SignInMethods,
            ),
            Route(
                "POST",
                f"{ROOT}/attempts",
                self.begin,
                scope=public,
                summary="Begin a sign-in at the provider",
                body=NewAttempt,
                returns=BegunAttempt,
                status=201,
                max_body=MAX_BODY,
            ),
            Route(
                "GET",
                f"{ROOT}/callback",
                self.callback,
                scope=public,
                summary="Where the provider sends the browser. It leads on to the console",
                query=ProviderRedirect,
                status=303,
            ),
            Route(
                "POST",
                ROOT,
                self.finish,
                scope=public,
                summary="Exchange the provider's answer for a cookie",
                body=ProviderRedirect,
                returns=SignedIn,
                status=201,
                max_body=MAX_BODY,
            ),
            Route(
                "POST",
                f"{ROOT}/codes",
                self.finish_for_terminal,
                scope=public,
                summary="Exchange the provider's answer for a code to type into a terminal",
                body=TerminalRedirect,
                returns=TerminalCode,
                status=201,
                max_body=MAX_BODY,
            ),
            Route(
                "POST",
                f"{ROOT}/keys",
                self.trade_code,
                scope=public,
                summary="Exchange a terminal's code for a key that ends with the sign-in",
                body=CodeTrade,
                returns=TerminalKey,
                status=201,
                max_body=1024,
            ),
            Route(
                "POST",
                f"{ROOT}/backchannel-logout",
                self.log_out,
                scope=public,
                summary="For the provider: end the sign-ins that the form's `logout_token` names",
                returns=dict[str, str],
                max_body=MAX_BODY,
                reads_body=True,
            ),
        ]

    async def methods(self, call: Call) -> SignInMethods:
        if (settings := self._config.current.identity.oidc) is None:
            return SignInMethods(oidc=None)
        offer = ProviderOffer(
            provider=urlsplit(settings.issuer).hostname or "",
            console_url=self._base_url(call.request) + HOME,
            redirect_uri=self._redirect_uri(call.request),
        )
        return SignInMethods(oidc=offer)

    async def begin(self, call: Call[None, NewAttempt]) -> web.Response:
        service, request = self._service(), call.request
        ensure_same_origin(request, self._base_url(request))
        cookie = cookie_value(request, ATTEMPT_COOKIE)
        attempt, url = await service.begin(call.event, cookie, call.body.fresh, self._redirect_uri(request))
        reply = json_reply(BegunAttempt(url=url, state=attempt.state), 201)
        set_cookie(reply, request, attempt.browser_secret, 3600, ATTEMPT_COOKIE)
        return reply

    async def callback(self, call: Call[ProviderRedirect]) -> web.Response:
        self._service()
        answer = {name: value for name, value in msgspec.structs.asdict(call.query).items() if value}
        return web.Response(status=303, headers={"Location": f"{HOME}#oidc={urlencode(answer)}"})

    async def finish(self, call: Call[None, ProviderRedirect]) -> web.Response:
        service, request = self._service(), call.request
        try:
            old_key_id = self._identities.sessions.proof(cookie_value(request, SESSION_COOKIE)).key_id
        except Refusal:
            old_key_id = None
        opened = await service.finish_in_console(call.event, self._answer(request, call.body), old_key_id)
        return signed_in_reply(self._identities, request, opened)

    async def finish_for_terminal(self, call: Call[None, TerminalRedirect]) -> TerminalCode:
        service, body = self._service(), call.body
        answer = self._answer(call.request, body)
        user, code = await service.finish_for_terminal(call.event, answer, body.challenge)
        return TerminalCode(code=code, user_id=user.id)

    async def trade_code(self, call: Call[None, CodeTrade]) -> TerminalKey:
        key, secret = await self._service().trade_code(call.event, call.body.code, call.body.verifier)
        return TerminalKey(key=secret, user_id=key.holder_id, expires_at=key.expires_at)

    async def log_out(self, call: Call) -> dict[str, str]:
        self._service()
        form = parsing.oauth_parameters(call.request, await parsing.read_body(call.request, MAX_BODY))
        try:
            await self._service().log_out(call.event, str(form.get("logout_token", "")))
        except Refusal as refusal:  # the standard asks for a 400
            self._identities.record_failure(call.event, refusal)
            raise parsing.invalid("logout_token", refusal.message) from None
        return {}

    def _service(self) -> "OidcService":
        service = self._find_service()
        if service is None or self._config.current.identity.oidc is None:
            raise GatewayError("NOT_FOUND", "This gateway has no `identity.oidc`. Sign in with a key.")
        return service

    def _answer(self, request: web.Request, redirect: ProviderRedirect) -> "ProviderAnswer":
        from gateway.identity.oidc.service import ProviderAnswer

        ensure_same_origin(request, self._base_url(request))
        return ProviderAnswer(
            cookie=cookie_value(request, ATTEMPT_COOKIE),
            state=redirect.state,
            code=redirect.code,
            error=redirect.error,
            issuer=redirect.iss,
            redirect_uri=self._redirect_uri(request),
        )

    def _base_url(self, request: web.Request) -> str:
        return str(self._config.current.listen.admin_url or f"{request.scheme}://{request.host}")

    def _redirect_uri(self, request: web.Request) -> str:
        return f"{self._base_url(request)}{PREFIX}{ROOT}/callback"
