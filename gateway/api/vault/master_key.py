"""The routes that check and rotate the vault's master key."""

from gateway.api.framework.fields import Reasoned
from gateway.api.framework.routes import Call, Route
from gateway.credentials.keyring import Keyring, MasterKeyStatus
from gateway.identity.scopes import Scope


class MasterKeyRoutes:
    def __init__(self, keyring: Keyring) -> None:
        self._keyring = keyring

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                "/vault",
                self.status,
                scope=Scope.ADMIN,
                summary="Tell which master key locks the vault, and try it",
                returns=MasterKeyStatus,
            ),
            Route(
                "POST",
                "/vault/rotate",
                self.rotate,
                scope=Scope.ADMIN,
                summary="Wrap every data key by a new master key, or by the one that the config names",
                body=Reasoned,
                returns=MasterKeyStatus,
            ),
        ]

    async def status(self, call: Call) -> MasterKeyStatus:
        return await self._keyring.status()

    async def rotate(self, call: Call[None, Reasoned]) -> MasterKeyStatus:
        await self._keyring.rotate(call.event, call.body.reason)
        return await self._keyring.status()
