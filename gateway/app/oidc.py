"""Starts sign-in by OpenID Connect, once the config names a provider."""

from functools import cache
from typing import TYPE_CHECKING

from gateway.api.framework.routes import Api
from gateway.api.identity.oidc import OidcRoutes
from gateway.api.identity.users import link_routes
from gateway.app.core import Core
from gateway.control.control import Control
from gateway.credentials.broker import Credentials
from gateway.identity.identities import Identities

if TYPE_CHECKING:
    from gateway.identity.oidc.service import OidcService
    from gateway.identity.oidc.sign_ins import OidcSignIns

RECHECK_TICK = 1.0


def start(core: Core, api: Api, control: Control, identities: Identities, broker: Credentials) -> None:
    """Makes no call to the provider, so one that is down does not delay the start."""
    service: OidcService | None = None

    @cache
    def open_sign_ins() -> "OidcSignIns":
        from gateway.identity.oidc.sign_ins import OidcSignIns

        sign_ins = OidcSignIns(core.config, control, identities.directory, identities.keys)
        identities.standings.look_up = sign_ins.standing
        return sign_ins

    def follow_config() -> None:
        nonlocal service
        if service is None and core.config.current.identity.oidc:
            from gateway.identity.oidc.service import OidcService

            service = OidcService(
                core.config, control, identities, open_sign_ins(), broker, core.http, core.secrets
            )
            core.jobs.every(RECHECK_TICK, "recheck sign-ins", service.recheck)
        if service:
            service.follow_config()

    if control.shared:  # people may sign in at another gateway, and approve this one's requests
        open_sign_ins()
    follow_config()
    core.config.subscribe(lambda _: follow_config)
    api.add(
        *OidcRoutes(core.config, identities, lambda: service).routes(),
        *link_routes(core.config, identities.users),
    )
