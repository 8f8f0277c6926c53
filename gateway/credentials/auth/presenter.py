"""Passes each request to the auth type that its service uses, and starts that type on its first use."""

from collections.abc import Awaitable
from pathlib import Path
from typing import Any

from gateway.config.auth import AuthSection, OAuth2Auth, SecretAuth
from gateway.credentials.auth import Presented
from gateway.credentials.auth.auth_type import Present, auth_type_of
from gateway.credentials.auth.resources import OAUTH_TOKENS, AuthResources
from gateway.credentials.secret import Secret
from gateway.network.messages import OutboundRequest


class AuthPresenter:
    def __init__(self, resources: AuthResources) -> None:
        self._resources = resources
        self._started: dict[type[AuthSection], Present[Any]] = {}
        # The tokens of an earlier process, or of another gateway, must be cleaned up with no request too.
        if resources.control.shared or resources.control.documents(OAUTH_TOKENS):
            self._start(OAuth2Auth)

    def present(
        self, auth: SecretAuth, request: OutboundRequest, secret: Secret, ca_file: Path | None
    ) -> Awaitable[Presented]:
        """Gives the request with the secret in it. `ca_file` is also trusted for the token server."""
        present = self._started.get(type(auth)) or self._start(type(auth))
        return present(auth, request, secret, ca_file)

    def _start(self, settings: type[AuthSection]) -> Present[Any]:
        present = self._started[settings] = auth_type_of(settings).start(self._resources)
        return present
