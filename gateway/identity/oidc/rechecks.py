"""Asks the provider again about each sign-in, and confirms or ends it.

Access does not wait for this job: a sign-in that is not confirmed in time stops counting by itself.

In a fleet, one gateway at a time uses each refresh token, and the others accept its result. A provider that
renews a disabled person's token, or repeats their old groups, keeps them in.
"""

import asyncio
import logging
import time

from msgspec.structs import replace

from gateway.audit.event import Event
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.directory import Directory
from gateway.identity.oidc.accounts import OidcAccounts, adds_rights, differs
from gateway.identity.oidc.claims import NoAccessError, Rights, rights_of
from gateway.identity.oidc.discovery import InvalidTokenError
from gateway.identity.oidc.provider import GrantRefusedError, OidcProvider
from gateway.identity.oidc.sign_ins import GIVE_UP_AFTER, OidcSignIn, OidcSignIns, Sealer

logger = logging.getLogger(__name__)

RECHECKS_IN_BOUND = 3  # so that one or two can fail, and nobody is shut out
MAX_RETRY_DELAY = 30.0
CONCURRENCY = 4
CODE_LIFETIME = 300  # of a terminal's code
MAX_AGE = 30 * 86400


class Rechecks:
    def __init__(
        self,
        control: Control,
        directory: Directory,
        sign_ins: OidcSignIns,
        accounts: OidcAccounts,
        sealer: Sealer,
    ) -> None:
        self._control = control
        self._directory = directory
        self._sign_ins = sign_ins
        self._accounts = accounts
        self._sealer = sealer
        self._retry_at: dict[str, float] = {}
        self._changed_at = 0.0
        self._last_problem: str | None = None

    def settings_changed(self) -> None:
        """Makes every sign-in due, since its groups may give other rights."""
        self._changed_at = time.time()
        self._retry_at.clear()

    async def run(self, provider: OidcProvider | None) -> None:
        stored = self._sign_ins.stored
        self._retry_at = {id: at for id, at in self._retry_at.items() if at > time.time()}
        if provider is None:
            return
        waiting = (each for each in stored.values() if each.id not in self._retry_at)
        due = [each for each in waiting if self._is_due(provider, each)]
        queue = iter(sorted(due, key=lambda each: each.confirmed_at))

        async def work() -> None:
            for sign_in in queue:
                await self._try(provider, sign_in.id)

        if due:
            async with asyncio.TaskGroup() as workers:
                for _ in range(CONCURRENCY):
                    workers.create_task(work())

    def _is_due(self, provider: OidcProvider, sign_in: OidcSignIn) -> bool:
        if self._why_over(provider, sign_in):
            return True
        interval = provider.settings.access_ends_within / RECHECKS_IN_BOUND
        is_old = sign_in.confirmed_at < max(time.time() - interval, self._changed_at)
        return is_old and sign_in.sealed_refresh_token is not None

    def _why_over(self, provider: OidcProvider, sign_in: OidcSignIn) -> str | None:
        """Gives the reason to end a sign-in without asking the provider, if there is one.

        A user's newest outlives its key, because their other keys and their notifications rest on it.
        """
        age = time.time() - sign_in.created_at
        if not self._sign_ins.applies(sign_in):
            return "unlinked"
        if sign_in.sealed_refresh_token is None and age > provider.settings.access_ends_within:
            return "no_refresh_token"
        if age > MAX_AGE:
            return "expired"
        is_in_use = self._sign_ins.has_live_key(sign_in) or (sign_in.code_digest and age < CODE_LIFETIME)
        if not is_in_use and self._sign_ins.of_user(sign_in.user_id)[-1].id != sign_in.id:
            return "replaced"
        return None

    async def _try(self, provider: OidcProvider, id: str) -> None:
        try:
            # A refresh token may work only once, and a second use can make the provider end them all.
            async with self._control.lease(f"oidc/{id}"):
                sign_in = self._sign_ins.stored.get(id)
                if sign_in and self._is_due(provider, sign_in):
                    await self._recheck(provider, sign_in)
        except (GatewayError, InvalidTokenError) as error:
            delay = min(MAX_RETRY_DELAY, provider.settings.access_ends_within / 10)
            self._retry_at[id] = time.time() + delay
            problem = error.message if isinstance(error, GatewayError) else f"The provider's token {error}."
            if problem != self._last_problem:
                logger.warning("a sign-in could not be confirmed", extra={"reason": problem})
            self._last_problem = problem
        else:
            self._last_problem = None

    async def _recheck(self, provider: OidcProvider, sign_in: OidcSignIn) -> None:
        if reason := self._why_over(provider, sign_in):
            return await self._end(sign_in, reason)
        asked_at = time.time()
        try:
            rights = await self._ask(provider, sign_in)
        except GrantRefusedError:
            await self._end(sign_in, "ended_by_provider")
        except NoAccessError as refusal:
            await self.take_away(sign_in.user_id, refusal.reason)
        except (GatewayError, InvalidTokenError):
            if asked_at - sign_in.confirmed_at < provider.settings.access_ends_within + GIVE_UP_AFTER:
                raise
            await self._end(sign_in, "unconfirmed")
        else:
            await self._confirm(sign_in, rights, asked_at, provider.settings.access_ends_within)

    async def _ask(self, provider: OidcProvider, sign_in: OidcSignIn) -> Rights:
        purpose = purpose_of(sign_in.id)
        token = await self._sealer.unseal(None, purpose, sign_in.sealed_refresh_token or "")
        tokens = await provider.refresh(token)
        if tokens.refresh_token and tokens.refresh_token != token:
            sealed = await self._sealer.seal(None, purpose, tokens.refresh_token)
            # The old one is spent, so the new one is kept whatever fails next, even the store.
            async with self._control.change(takes_access_away=True) as change:
                if current := self._sign_ins.stored.get(sign_in.id):
                    rotated = replace(current, sealed_refresh_token=sealed)
                    change.put(self._sign_ins.stored, current.id, rotated)
        rights = rights_of(provider.settings, await provider.claims_after_refresh(tokens, sign_in.subject))
        if rights.tenant_id != self._directory.tenant_of(sign_in.user_id):
            raise NoAccessError("oidc_tenant", "A person changes tenant only by signing in.")
        return rights

    async def _confirm(self, sign_in: OidcSignIn, rights: Rights, asked_at: float, good_for: float) -> None:
        user = self._directory.user(sign_in.user_id)
        async with self._control.change(takes_access_away=not (user and adds_rights(user, rights))) as change:
            current, user = self._sign_ins.stored.get(sign_in.id), self._directory.user(sign_in.user_id)
            if current and user and self._sign_ins.applies(current) and user.tenant_id == rights.tenant_id:
                # An answer that was slow to arrive must not undo a later one.
                if all(each.confirmed_at <= asked_at for each in self._sign_ins.of_user(user.id)):
                    self._accounts.update(change, user, rights)
                elif differs(user, rights):
                    return
                confirmed = replace(current, confirmed_at=asked_at, confirmed_for=float(good_for))
                change.put(self._sign_ins.stored, current.id, confirmed)

    async def _end(self, sign_in: OidcSignIn, reason: str) -> None:
        async with self._control.change(takes_access_away=True) as change:
            current = self._sign_ins.stored.get(sign_in.id)
            self._sign_ins.end(change, Event(type=""), [current] if current else [], reason)

    async def take_away(self, user_id: str, reason: str) -> None:
        """Ends all of a user's sign-ins and rights, because their groups no longer admit them."""
        async with self._control.change(takes_access_away=True) as change:
            self._sign_ins.end(change, Event(type=""), self._sign_ins.of_user(user_id), reason)
            if (user := self._directory.user(user_id)) and user.oidc:
                self._accounts.update(change, user, None)


def purpose_of(sign_in_id: str) -> str:
    return f"oidc/{sign_in_id}"
