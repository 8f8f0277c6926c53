"""Starts every auth type, and passes each request to the one that its service uses."""

from collections.abc import Awaitable
from pathlib import Path

from gateway.config.auth import SecretAuth
from gateway.credentials.auth import Presented
from gateway.credentials.auth.auth_type import all_auth_types
from gateway.credentials.auth.resources import AuthResources
from gateway.credentials.secret import Secret
from gateway.network.messages import OutboundRequest


class AuthPresenter:
    def __init__(self, resources: AuthResources) -> None:
        self._by_settings = {each.settings: each.start(resources) for each in all_auth_types()}

    def present(
        self, auth: SecretAuth, request: OutboundRequest, secret: Secret, ca_file: Path | None
    ) -> Awaitable[Presented]:
        """Gives the request with the secret in it. `ca_file` is also trusted for the token server."""
        return self._by_settings[type(auth)](auth, request, secret, ca_file)
