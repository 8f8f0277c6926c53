"""Validates a subscription, whether the config declares it or a user registers it."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from gateway.config.documents import Document
from gateway.config.notifications import ChannelName, SubscriptionSettings
from gateway.config.problems import Problem, suggest
from gateway.config.secret_values import read_secret
from gateway.config.secrets import SecretRef
from gateway.config.settings import Settings
from gateway.network.tls import read_roots
from gateway.notify.channels import CHANNELS
from gateway.notify.subscription import event_patterns
from gateway.util.words import alternatives

NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
MIN_CHECKPOINT_INTERVAL = 1


def faults(
    settings: Settings,
    channel: ChannelName,
    *,
    to: str | None,
    secret: str | None,
    events: tuple[str, ...] | None,
    services: tuple[str, ...],
    checkpoints: float | None,
) -> Iterator[tuple[str, str]]:
    """Each field that is wrong, and how. A `to` or `secret` of None is not checked."""
    traits = CHANNELS[channel]
    if fault := traits.setup_fault(settings.notifications):
        yield "channel", fault
    if to is not None:
        yield from _fault_of("to", lambda: traits.check_address(to))
    if secret is not None and (check_secret := traits.check_secret):
        yield from _fault_of("secret", lambda: check_secret(secret))
    elif secret is not None:
        yield "secret", f"the channel {channel} takes no secret"
    yield from _fault_of("events", lambda: event_patterns(events, "info"))
    if events == () and checkpoints is None:
        yield "events", "with no events and no checkpoints, nothing would be sent"
    for service in services:
        if service not in settings.services:
            advice = suggest(service, settings.services) or "The config has none."
            yield "services", f"there is no service {service[:80]!r}. {advice}"
    if checkpoints is not None and not traits.keeps_checkpoints:
        able = alternatives([each.noun for each in CHANNELS.values() if each.keeps_checkpoints])
        yield "checkpoints", f"only {able} keeps a signed checkpoint intact"
    elif checkpoints is not None and checkpoints < MIN_CHECKPOINT_INTERVAL:
        yield "checkpoints", "this is the time between two checkpoints, as in 1h"


def problems(document: Document[Settings]) -> list[Problem]:
    settings = document.value
    found = [
        document.problem(("notifications", "subscriptions", name, *filter(None, [field])), fault)
        for name, declared in settings.notifications.subscriptions.items()
        for field, fault in _declared_faults(settings, name, declared)
    ]
    if (smtp := settings.notifications.smtp) and (ca_file := smtp.ca_file):
        for field, fault in _fault_of("ca_file", lambda: read_roots(ca_file)):
            found.append(document.problem(("notifications", "smtp", field), fault))
    return found


def _declared_faults(
    settings: Settings, name: str, declared: SubscriptionSettings
) -> Iterator[tuple[str, str]]:
    if not re.fullmatch(NAME, name):
        yield "", "a name has up to 64 letters, digits, dots, - and _"
    traits = CHANNELS[declared.channel]
    if traits.address_is_secret and isinstance(declared.to, str):
        yield "to", f"{traits.noun}'s URL is a secret: write {{env: NAME}} or {{file: PATH}}"
    if traits.new_secret and declared.secret is None:
        yield "", f"{traits.noun} is signed: give it `secret: {{env: NAME}}`"
    if (ca_file := declared.ca_file) and traits.address_is_url:
        yield from _fault_of("ca_file", lambda: read_roots(ca_file))
    elif ca_file:
        yield "ca_file", f"the channel {declared.channel} takes no ca_file here"
    yield from faults(
        settings,
        declared.channel,
        to=_value_of(declared.to),
        secret=_value_of(declared.secret),
        events=declared.events,
        services=declared.services,
        checkpoints=declared.checkpoints,
    )


def _value_of(written: str | SecretRef | None) -> str | None:
    """Gives the value, or None for a secret that cannot be read. That fails only its own subscription."""
    if not isinstance(written, SecretRef):
        return written
    with suppress(ValueError):
        return read_secret(written)
    return None


def _fault_of(field: str, check: Callable[[], object]) -> Iterator[tuple[str, str]]:
    try:
        check()
    except ValueError as error:
        yield field, str(error)
