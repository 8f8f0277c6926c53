"""Which Slack account answers as which user.

A user links their own account by typing a code from the gateway into Slack, which proves both sides. An admin
can link one outright, and then counts as the link's maker, as for a key.

A link that was asked for with a key allows no more than that key, and works as long as the key does. One that
was asked for after a sign-in works while the identity provider vouches for its user. No link works for a user
who is suspended, and each ends when its user is deleted or leaves their tenant.
"""

import secrets
from datetime import datetime, timedelta

import msgspec

from gateway.approvals.store import utc_now
from gateway.audit.event import Event
from gateway.audit.events.approvals import SLACK_LINKED, SLACK_UNLINKED
from gateway.audit.events.authentication import TOKEN_ISSUED
from gateway.audit.events.base import StateChange
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.changes import ensure_in_groups, not_found
from gateway.identity.departures import Departure
from gateway.identity.identities import Identities
from gateway.identity.makers import makers_of_new_key
from gateway.identity.principal import Principal
from gateway.identity.proof import Proof, Refusal, digest_of
from gateway.util.ids import new_id

CODE_LIFETIME = timedelta(minutes=10)
MAX_PER_USER = 10
HOW_TO_LINK = (
    "Run `gateway slack link`, or open Notifications in the console, and send the command that it gives."
)


class SlackAccount(msgspec.Struct, frozen=True):
    workspace_id: str
    member_id: str

    def __str__(self) -> str:
        return f"{self.workspace_id}/{self.member_id}"


class SlackLink(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    user_id: str
    account: SlackAccount
    key_id: str | None = None  # the user's key that asked for it; the link allows no more, and ends with it
    made_by: tuple[str, ...] = ()
    created_at: datetime


class LinkCode(msgspec.Struct, frozen=True, kw_only=True):
    """Stored under the id that its link will have."""

    digest: str
    user_id: str
    key_id: str | None
    made_by: tuple[str, ...]
    expires_at: datetime


class SlackLinks:
    def __init__(self, control: Control, identities: Identities) -> None:
        self._control = control
        self._identities = identities
        self._links = control.collection("slack_links", SlackLink)
        self._codes = control.collection("slack_link_codes", LinkCode)

    def of_account(self, account: SlackAccount) -> SlackLink | None:
        return next((link for link in self._links.values() if link.account == account), None)

    def principal_of(self, account: SlackAccount) -> Principal:
        """Gives the user as whom this account answers now. Raises Refusal."""
        self._control.ensure_fresh()
        link = self.of_account(account)
        if link is None:
            message = f"Your Slack account is not linked to a user of the gateway. {HOW_TO_LINK}"
            raise Refusal("slack_not_linked", message)
        return msgspec.structs.replace(self._holder_of(link), via_provider=False, signed_in_at=None)

    def visible_to(self, by: Principal) -> list[SlackLink]:
        tenant_of = self._identities.directory.tenant_of
        return [each for each in self._links.values() if by.may_change(each.user_id, tenant_of(each.user_id))]

    async def new_code(self, by: Principal, event: Event) -> tuple[str, datetime]:
        """Gives a code that links one Slack account to the caller, in place of any earlier code of theirs."""
        if by.proof is None or by.proof.via == "token":
            raise GatewayError("INSUFFICIENT_SCOPE", "A token cannot link an account. Use a key, or sign in.")
        id, secret, now = new_id(), secrets.token_hex(16), utc_now()
        code = LinkCode(
            digest=digest_of(secret),
            user_id=by.id,
            key_id=None if by.via_provider else by.key_id,
            made_by=by.key_made_by,
            expires_at=now + CODE_LIFETIME,
        )
        async with self._control.change() as change:
            for key, other in self._codes.items():
                if other.user_id == by.id or other.expires_at <= now:
                    change.delete(self._codes, key)
            change.put(self._codes, id, code)
            lifetime = round(CODE_LIFETIME.total_seconds())
            change.record(
                TOKEN_ISSUED.event(
                    {"lifetime": lifetime}, event, resource_type="slack_link", resource_id=id, owner_id=by.id
                )
            )
        return secret, code.expires_at

    async def redeem(self, secret: str, account: SlackAccount, event: Event) -> SlackLink:
        """Links the account that sent this code, and uses the code up. Raises Refusal or CONFLICT."""
        digest = digest_of(secret)
        async with self._control.change() as change:
            now = utc_now()
            for id, code in self._codes.items():
                if code.digest == digest and now < code.expires_at:
                    link = SlackLink(
                        id=id,
                        user_id=code.user_id,
                        account=account,
                        key_id=code.key_id,
                        made_by=code.made_by,
                        created_at=now,
                    )
                    self._add(change, link, self._holder_of(link).acting_in(event), None)
                    change.delete(self._codes, id)
                    return link
            raise Refusal("slack_code_invalid", f"This code is wrong, used or expired. {HOW_TO_LINK}")

    async def link(
        self, by: Principal, event: Event, user_id: str, account: SlackAccount, reason: str | None
    ) -> SlackLink:
        """Links an account on an admin's word."""
        async with self._control.change() as change:
            user = self._identities.user(user_id)
            if user is None or not by.administers(user.tenant_id):
                raise not_found("user", user_id, field="user_id")
            ensure_in_groups(by, user.groups)  # the account may be the admin's own
            made_by = makers_of_new_key(user_id, by.id, by.key_made_by)
            link = SlackLink(
                id=new_id(), user_id=user_id, account=account, made_by=made_by, created_at=utc_now()
            )
            self._add(change, link, event, reason)
        return link

    async def unlink(self, by: Principal, event: Event, id: str, reason: str | None) -> None:
        async with self._control.change(takes_access_away=True) as change:
            link = next((each for each in self.visible_to(by) if each.id == id), None)
            if link is None:
                raise GatewayError("NOT_FOUND", "You have no Slack link with this id.")
            self._remove(change, link, event, reason)

    async def unlink_account(self, account: SlackAccount, event: Event) -> SlackLink | None:
        """Ends an account's link at its own request, and gives the link if there was one."""
        async with self._control.change(takes_access_away=True) as change:
            if link := self.of_account(account):
                by = msgspec.structs.replace(event, actor_type="user", actor_id=link.user_id)
                self._remove(change, link, by, "It was ended from Slack.")
        return link

    def end_for_departure(self, change: Change, by: Event, departure: Departure) -> None:
        """Ends a user's links and codes when their keys end, so that no namesake or old tenant keeps them."""
        if departure.keeps_keys:
            return
        for link in self._links.values():
            if link.user_id == departure.user_id:
                self._remove(change, link, by, f"It ended because {departure.reason}.")
        for id, code in self._codes.items():
            if code.user_id == departure.user_id:
                change.delete(self._codes, id)

    def _holder_of(self, link: SlackLink) -> Principal:
        proof = Proof(via="key", kind="user", subject=link.user_id, key_id=link.key_id)
        principal = self._identities.principal_of(link.user_id)
        if principal is None:
            user = self._identities.user(link.user_id)
            message = f"The user {link.user_id} has no access any more."
            if user and user.oidc and user.status == "active":
                message += (
                    " Sign in again, in the console or with `gateway login`, and then press the button."
                )
            raise Refusal("slack_user_ended", message, proof)
        if link.key_id is None:
            return msgspec.structs.replace(principal, key_made_by=link.made_by)
        try:
            return self._identities.principal(proof, None)
        except Refusal as refusal:
            message = f"The key with which you linked this account has ended. {HOW_TO_LINK}"
            raise Refusal(refusal.reason, message, proof) from None

    def _add(self, change: Change, link: SlackLink, by: Event, reason: str | None) -> None:
        if earlier := self.of_account(link.account):
            if earlier.user_id != link.user_id:
                message = (
                    "This Slack account is linked to another user. Its holder can end that with `unlink`."
                )
                raise GatewayError("CONFLICT", message)
            self._remove(change, earlier, by, "A new link replaces it.")
        elif sum(each.user_id == link.user_id for each in self._links.values()) >= MAX_PER_USER:
            message = f"{link.user_id} has {MAX_PER_USER} Slack accounts. End one: gateway slack unlink"
            raise GatewayError("LIMIT_EXCEEDED", message)
        change.put(self._links, link.id, link)
        payload: StateChange = {"reason": reason, "after": msgspec.to_builtins(link)}
        change.record(SLACK_LINKED.event(payload, self._about(link, by)))

    def _remove(self, change: Change, link: SlackLink, by: Event, reason: str | None) -> None:
        change.delete(self._links, link.id)
        payload: StateChange = {"reason": reason, "before": msgspec.to_builtins(link)}
        change.record(SLACK_UNLINKED.event(payload, self._about(link, by)))

    def _about(self, link: SlackLink, by: Event) -> Event:
        tenant_id = self._identities.directory.tenant_of(link.user_id)
        return msgspec.structs.replace(
            by, resource_type="slack_link", resource_id=link.id, owner_id=link.user_id, tenant_id=tenant_id
        )
