"""The subscriptions of the config and those that users register.

A user hears of what they may read at the time of sending. Their subscriptions pause while they are suspended,
and are removed when they are deleted or leave their tenant. URLs and secrets are stored encrypted, and are
never shown again. Only an admin may have mail sent to an address other than the user's own.
"""

from datetime import UTC, datetime
from typing import Annotated, Any

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from gateway.audit.event import Event, Severity
from gateway.audit.events.base import BY_GATEWAY, EventType, StateChange
from gateway.audit.events.configuration import SUBSCRIPTION_CREATED, SUBSCRIPTION_DELETED
from gateway.config.live import LiveConfig
from gateway.config.notifications import ChannelName, SubscriptionSettings
from gateway.config.values import Duration
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.credentials.broker import Credentials
from gateway.errors import GatewayError
from gateway.identity.departures import Departure
from gateway.identity.identities import Identities
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.network.client import HttpClient
from gateway.notify import checks
from gateway.notify.channels import CHANNELS
from gateway.notify.channels.channel import MAX_URL, origin_of
from gateway.notify.subscription import (
    DeclaredSubscription,
    Reach,
    Registered,
    Sealed,
    Selection,
    Subscription,
    event_patterns,
)
from gateway.util.ids import new_id

MAX_REGISTERED = 500
NAME_PATTERN = rf"^{checks.NAME}$(?!\n)"  # `$` alone lets a final newline through

Names = Annotated[tuple[str, ...], Meta(max_length=50)]


class SubscriptionRequest(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A subscription as its owner asks for it."""

    channel: ChannelName
    """How the messages are sent."""
    to: Annotated[str, Meta(max_length=MAX_URL, description="A URL, a mail address or a phone number")]
    name: Annotated[str, Meta(pattern=NAME_PATTERN)] | None = None
    """What to call the subscription."""
    secret: Annotated[str, Meta(max_length=512, description="A signing secret, or an ntfy token")] | None = (
        None
    )
    events: Names | None = None
    """The types of events, as in `security.*`. By default these are requests for approval and security
    events."""
    min_severity: Severity = "info"
    """Milder events are left out."""
    services: Names = ()
    """Only events about these services are sent."""
    checkpoints: Duration | None = None
    """How often to send a checkpoint of the log as well."""
    owner: Annotated[str, Meta(max_length=256, description="Its owner, if an admin names one")] | None = None
    reach: Reach | None = None
    """`own` sends the owner's events, and `all` every event that they may read. By default it is `all` for a
    subscription of one's own, if one may read everything."""

    def __repr__(self) -> str:
        return f"SubscriptionRequest({self.channel})"


class Subscriptions:
    def __init__(
        self,
        config: LiveConfig,
        control: Control,
        identities: Identities,
        credentials: Credentials,
        http: HttpClient,
    ) -> None:
        self._config = config
        self._control = control
        self._identities = identities
        self._credentials = credentials
        self._http = http
        self._stored = control.collection("subscriptions", Registered)
        identities.directory.departures.listen(self._on_departure)
        identities.directory.departures.listen_for_unlinking(self._on_departure)

    def all(self) -> list[DeclaredSubscription | Registered]:
        declared = self._config.current.notifications.subscriptions
        return [
            *(self._declared(name, each) for name, each in declared.items()),
            *(replace(each, tenant_id=self._tenant_of(each.owner_id)) for each in self._stored.values()),
        ]

    def visible_to(self, principal: Principal) -> list[DeclaredSubscription | Registered]:
        return [each for each in self.all() if principal.may_change(each.owner_id, each.tenant_id)]

    def get(self, principal: Principal, id: str) -> DeclaredSubscription | Registered:
        for subscription in self.visible_to(principal):
            if subscription.id == id:
                return subscription
        raise GatewayError("NOT_FOUND", f"You have no subscription {id[:80]!r}.")

    def reader_of(self, subscription: Subscription) -> Principal | None:
        """Gives the principal whose rights limit what the subscription is sent, or None for the operator.

        It raises PermissionError if the owner may not be notified at present.
        """
        if subscription.owner_id is None:
            return None
        owner = self._identities.principal_of(subscription.owner_id)
        if owner is None or not (owner.has(Scope.AUDIT_READ) and owner.has(Scope.NOTIFICATIONS_MANAGE)):
            raise PermissionError(f"{subscription.owner_id} is not an active user who may be notified")
        return owner if subscription.reach == "all" else replace(owner, scopes=frozenset({Scope.AUDIT_READ}))

    async def add(
        self, principal: Principal, request: SubscriptionRequest, by: Event
    ) -> tuple[Registered, str | None]:
        """Registers a subscription. Gives it, and its signing secret if one was generated for it."""
        request = replace(request, to=request.to.strip(), secret=request.secret and request.secret.strip())
        owner = self._owner_for(principal, request)
        self._check(request)
        self._check_room(owner.id, request.name)
        channel = CHANNELS[request.channel]
        if channel.address_is_url:
            await self._http.check(request.to)
        id = new_id()
        made = channel.new_secret() if channel.new_secret and request.secret is None else None
        secret = request.secret or made
        widest = owner.id == principal.id and principal.has(Scope.AUDIT_READ_ALL)
        subscription = Registered(
            id=id,
            name=request.name or f"{request.channel}-{id[-6:]}",
            source="api",
            channel=request.channel,
            target=_target(request.channel, request.to),
            selection=_selection(request),
            owner_id=owner.id,
            tenant_id=owner.tenant_id,
            reach=request.reach or ("all" if widest else "own"),
            checkpoint_seconds=request.checkpoints and float(request.checkpoints),
            created_at=datetime.now(UTC),
            to=await self._seal(owner.id, id, "to", request.to) if channel.address_is_url else request.to,
            secret=await self._seal(owner.id, id, "secret", secret) if secret else None,
        )
        async with self._control.change() as change:
            if self._tenant_of(owner.id) != owner.tenant_id:
                raise GatewayError("CONFLICT", f"{owner.id} has just moved to another tenant.", field="owner")
            self._check_room(owner.id, request.name)
            change.put(self._stored, id, subscription)
            change.record(_event(SUBSCRIPTION_CREATED, by, subscription))
        return subscription, made

    async def remove(self, principal: Principal, id: str, by: Event) -> None:
        async with self._control.change(takes_access_away=True) as change:
            subscription = self.get(principal, id)
            if subscription.source == "config":
                raise GatewayError(
                    "CONFLICT", "This subscription is declared in the config. Remove it there."
                )
            change.delete(self._stored, id)
            change.record(_event(SUBSCRIPTION_DELETED, by, subscription))

    async def remove_orphans(self) -> None:
        """A deleted user's subscriptions go with them."""
        if self._orphans():
            async with self._control.change(takes_access_away=True) as change:
                for orphan in self._orphans():
                    change.delete(self._stored, orphan.id)
                    change.record(_event(SUBSCRIPTION_DELETED, BY_GATEWAY, orphan))

    def _on_departure(self, change: Change, by: Event, departure: Departure) -> None:
        """Deletes the subscriptions of a user who leaves a tenant, or is unlinked from a person.

        The old tenant or person chose their addresses, and must not be sent what the user may read later.
        """
        if departure.user_id and not departure.keeps_keys:
            for subscription in self._stored.values():
                if subscription.owner_id == departure.user_id:
                    change.delete(self._stored, subscription.id)
                    change.record(_event(SUBSCRIPTION_DELETED, by, subscription))

    async def unseal(self, subscription: Subscription, field: str, sealed: Sealed) -> str:
        purpose = _purpose(subscription.id, field)
        return await self._credentials.unseal(subscription.owner_id, purpose, sealed.ciphertext)

    async def _seal(self, owner_id: str, id: str, field: str, value: str) -> Sealed:
        return Sealed(await self._credentials.seal(owner_id, _purpose(id, field), value))

    def _orphans(self) -> list[Registered]:
        users = self._identities.directory.stored_users
        owners = ((each, users.get(each.owner_id or "")) for each in self._stored.values())
        return [each for each, owner in owners if owner is not None and owner.status == "deleted"]

    def _tenant_of(self, owner_id: str | None) -> str | None:
        return self._identities.directory.tenant_of(owner_id)

    def _owner_for(self, principal: Principal, request: SubscriptionRequest) -> Principal:
        """Gives the subscription's owner, or raises GatewayError if the caller may not make this request.

        Nobody may have more sent than their key may read, or use the operator's mail to reach others.
        """
        principal.require(Scope.AUDIT_READ_ALL if request.reach == "all" else Scope.AUDIT_READ)
        owner = self._identities.principal_of(request.owner or principal.id)
        if owner is None or not principal.may_change(owner.id, owner.tenant_id):
            raise GatewayError("NOT_FOUND", "You have no active user of this name.", field="owner")
        if principal.has(Scope.ADMIN):
            return owner
        if request.channel not in self._config.current.notifications.user_channels:
            message = f"Only an admin may add a subscription on the channel {request.channel}."
            raise GatewayError("INSUFFICIENT_SCOPE", message, field="channel", required_scope="admin")
        user = self._identities.user(owner.id)
        if (
            CHANNELS[request.channel].address_is_email
            and request.to.lower() != ((user and user.email) or "").lower()
        ):
            message = "Only an admin may send mail to another address than that of the user's account."
            raise GatewayError("INSUFFICIENT_SCOPE", message, field="to", required_scope="admin")
        return owner

    def _check(self, request: SubscriptionRequest) -> None:
        for field, fault in checks.faults(
            self._config.current,
            request.channel,
            to=request.to,
            secret=request.secret,
            events=request.events,
            services=request.services,
            checkpoints=request.checkpoints,
        ):
            end = "" if fault.endswith((".", "?")) else "."
            raise GatewayError("VALIDATION_ERROR", f"`{field}`: {fault}{end}", field=field)

    def _check_room(self, owner_id: str, name: str | None) -> None:
        names = [each.name for each in self._stored.values() if each.owner_id == owner_id]
        limit = self._config.current.notifications.max_per_user
        if name in names:
            raise GatewayError(
                "CONFLICT", f"{owner_id} already has a subscription named {name}.", field="name"
            )
        if len(names) >= limit or len(self._stored) >= MAX_REGISTERED:
            message = f"A user has at most {limit} subscriptions, and a gateway {MAX_REGISTERED}. Remove one."
            raise GatewayError("LIMIT_EXCEEDED", message)

    def _declared(self, name: str, settings: SubscriptionSettings) -> DeclaredSubscription:
        return DeclaredSubscription(
            id=name,
            name=name,
            source="config",
            channel=settings.channel,
            target=_target(settings.channel, settings.to)
            if isinstance(settings.to, str)
            else str(settings.to),
            selection=_selection(settings),
            owner_id=settings.owner,
            tenant_id=self._tenant_of(settings.owner),
            reach="own" if settings.owner else "all",
            checkpoint_seconds=settings.checkpoints and float(settings.checkpoints),
            to=settings.to,
            secret=settings.secret,
            ca_file=settings.ca_file,
        )


def described(subscription: Subscription) -> dict[str, Any]:
    """Gives the fields of the subscription that may be shown."""
    fields = {name: getattr(subscription, name) for name in Subscription.__struct_fields__}
    return {**msgspec.structs.asdict(fields.pop("selection")), **fields}


def _selection(asked: SubscriptionRequest | SubscriptionSettings) -> Selection:
    events = event_patterns(asked.events, asked.min_severity)
    return Selection(events=events, min_severity=asked.min_severity, services=asked.services)


def _target(channel: ChannelName, to: str) -> str:
    return f"{origin_of(to)}/…" if CHANNELS[channel].address_is_url else to


def _purpose(id: str, field: str) -> str:
    return f"subscription/{id}/{field}"


def _event(type: EventType[StateChange], by: Event, subscription: Subscription) -> Event:
    state = msgspec.to_builtins(described(subscription))
    if (key := CHANNELS[subscription.channel].address_key) != "target":
        state[key] = state.pop("target")
    return type.event(
        {"before": state} if type is SUBSCRIPTION_DELETED else {"after": state},
        by,
        owner_id=subscription.owner_id,
        tenant_id=subscription.tenant_id,
        resource_type="subscription",
        resource_id=subscription.id,
    )
