"""The stored sign-ins, which say for whom the provider still vouches.

While a person has no confirmed sign-in, their other keys, links and Slack buttons do not work, their
notifications are paused, and their streams, windows and unused approvals end. For the sake of those, their
newest sign-in is renewed for up to 30 days, even after they sign out. Their runs, allowed hosts and shares
survive an outage of the provider for up to a day. Refresh tokens are encrypted with the vault's key.
"""

import time
from collections.abc import Iterable
from typing import Protocol

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.authentication import AUTH_SIGN_IN_ENDED, SignInEnding
from gateway.config.live import LiveConfig
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.identity.directory import Directory
from gateway.identity.entities import User
from gateway.identity.keys import Keys
from gateway.identity.standing import Standing

MAX_PER_USER = 20  # the oldest gives way
MAX_LISTED = 20
GIVE_UP_AFTER = 24 * 3600  # past `access_ends_within`, a sign-in that cannot be confirmed ends


class Sealer(Protocol):
    """Encrypts under the vault's keys. A ciphertext opens only for the same owner and purpose."""

    async def seal(self, owner_id: str | None, purpose: str, secret: str) -> str: ...

    async def unseal(self, owner_id: str | None, purpose: str, sealed: str) -> str: ...


class OidcSignIn(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    user_id: str
    issuer: str
    client_id: str
    subject: str
    provider_session: str | None  # the ID token's `sid`
    issued_at: float  # the ID token's `iat`, by the provider's clock
    authenticated_at: float | None
    created_at: float
    confirmed_at: float
    confirmed_for: float = 0  # `access_ends_within` at that time, for a gateway whose config lacks it
    sealed_refresh_token: str | None
    key_id: str | None = None  # None until a terminal has traded its code
    code_digest: str | None = None  # of that code and the terminal's challenge


class OidcSignIns:
    def __init__(self, config: LiveConfig, control: Control, directory: Directory, keys: Keys) -> None:
        self._config = config
        self._in_fleet = control.shared
        self._directory = directory
        self._keys = keys
        self.stored = control.collection("oidc_sign_ins", OidcSignIn)
        self._by_user = self.stored.grouped_by(lambda sign_in: sign_in.user_id)

    def of_user(self, user_id: str) -> list[OidcSignIn]:
        """Gives the user's sign-ins, oldest first."""
        return sorted(self._by_user.get(user_id, {}).values(), key=lambda each: each.created_at)

    def standing(self, user: User, sign_in_key_id: str | None) -> Standing:
        """Says whether the provider vouches for the sign-in with this key, or with None for any of theirs."""
        settings = self._config.current.identity.oidc
        ends = [
            each.confirmed_at + (settings.access_ends_within if settings else each.confirmed_for)
            for each in self._by_user.get(user.id, {}).values()
            if sign_in_key_id in (None, each.key_id) and self.applies(each)
        ]
        if not ends or (overdue := time.time() - max(ends)) > GIVE_UP_AFTER:
            return "ended"
        return "confirmed" if overdue < 0 else "unconfirmed"

    def applies(self, sign_in: OidcSignIn) -> bool:
        """Whether it is from the provider that the config names, and its user is still that person.

        In a fleet, a gateway whose config names no provider takes the word of those that do.
        """
        settings, user = self._config.current.identity.oidc, self._directory.user(sign_in.user_id)
        if user is None or not user.is_known_as(sign_in.issuer, sign_in.subject):
            return False
        if settings is None:
            return self._in_fleet
        return (sign_in.issuer, sign_in.client_id) == (settings.issuer, settings.client_id)

    def add(self, change: Change, event: Event, sign_in: OidcSignIn) -> None:
        earlier = self.of_user(sign_in.user_id)
        # Those that are in use come last, so that signing in and out does not push one of them out.
        earlier.sort(key=self.has_live_key)
        for each in earlier[: 1 - MAX_PER_USER]:
            self._remove(change, event, each, "replaced", {})
        change.put(self.stored, sign_in.id, sign_in)

    def has_live_key(self, sign_in: OidcSignIn) -> bool:
        key = self._directory.key(sign_in.key_id or "")
        return key is not None and key.current_status() == "active"

    def end(self, change: Change, event: Event, sign_ins: Iterable[OidcSignIn], reason: str) -> None:
        """Ends the sign-ins and revokes their keys. With a user's last, it records what they leave behind."""
        ending = {each.id: each for each in sign_ins if each.id in self.stored}
        for each in ending.values():
            own = self.of_user(each.user_id)
            is_last = own[-1].id == each.id and all(other.id in ending for other in own)
            self._remove(change, event, each, reason, self._left_by(each.user_id) if is_last else {})

    def _remove(
        self, change: Change, event: Event, sign_in: OidcSignIn, reason: str, more: SignInEnding
    ) -> None:
        change.delete(self.stored, sign_in.id)
        if sign_in.key_id:
            self._keys.end_sign_in(change, event, sign_in.key_id, "Its sign-in has ended")
        change.record(
            AUTH_SIGN_IN_ENDED.event(
                {"reason": reason, **more},
                event,
                resource_type="sign_in",
                resource_id=sign_in.id,
                owner_id=sign_in.user_id,
                tenant_id=self._directory.tenant_of(sign_in.user_id),
            )
        )

    def _left_by(self, user_id: str) -> SignInEnding:
        agents = (a.id for a in self._directory.agents() if a.owner_id == user_id and a.status == "active")
        keys = (
            key.id
            for key in self._directory.stored_keys.values()
            if (key.created_by == user_id or user_id in (key.made_by or ()))
            and (key.kind, key.holder_id) != ("user", user_id)
            and key.current_status() == "active"
        )
        return {
            "access_ended": True,
            "agents_still_active": sorted(agents)[:MAX_LISTED],
            "still_active_key_ids": sorted(keys)[:MAX_LISTED],
        }
