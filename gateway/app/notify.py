"""Notifications."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from prometheus_client import Gauge

from gateway.api import channels
from gateway.api.framework.routes import Api
from gateway.api.subscriptions import SubscriptionRoutes
from gateway.app.core import Core
from gateway.approvals.links import Links
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import Records
from gateway.config.documents import ConfigError, Document
from gateway.config.settings import Settings
from gateway.control.control import Control
from gateway.credentials.broker import Credentials
from gateway.errors import GatewayError
from gateway.identity.identities import Identities
from gateway.notify import checks
from gateway.notify.channels import CHANNELS
from gateway.notify.delivery_worker import DeliveryWorker
from gateway.notify.dispatcher import Dispatcher
from gateway.notify.liveness import Liveness
from gateway.notify.sender import Sender
from gateway.notify.subscriptions import Subscriptions

SAVE_INTERVAL = 0.5  # so a crash repeats at most what was sent in this time


async def start(
    core: Core,
    api: Api,
    log: AuditLog,
    records: Records,
    control: Control,
    identities: Identities,
    credentials: Credentials,
) -> None:
    _check(core.config.document)
    links = Links(core.config, core.urls)
    subscriptions = Subscriptions(core.config, control, identities, credentials, core.http)
    sender = Sender(core.config, core.http, core.secrets, subscriptions, core.metrics)
    new_worker = partial(DeliveryWorker, config=core.config, records=records, sender=sender, links=links)
    dispatcher = Dispatcher(control, records, subscriptions, Liveness(control, log.origin), new_worker)
    api.add(*SubscriptionRoutes(subscriptions, dispatcher, sender, links).routes(), *channels.routes())
    _measure(core, subscriptions, dispatcher)

    def prepare(document: Document[Settings]) -> Callable[[], None]:
        _check(document)
        return dispatcher.notice_change

    # The store reports its own outages. What is not saved is sent again, never lost.
    async def arrange() -> None:
        with suppress(GatewayError):
            await dispatcher.arrange()
            await subscriptions.remove_orphans()

    async def keep_arranged() -> None:
        while True:
            await dispatcher.rest(SAVE_INTERVAL)
            await arrange()

    async def close() -> None:
        with suppress(GatewayError):
            await dispatcher.close()

    core.config.subscribe(prepare)
    identities.on_change(dispatcher.notice_change)
    core.cleanup.push_async_callback(close)
    await arrange()
    core.jobs.keep_running("notify.arrange", keep_arranged)


def _check(document: Document[Settings]) -> None:
    if problems := checks.problems(document):
        raise ConfigError(problems)


def _measure(core: Core, subscriptions: Subscriptions, dispatcher: Dispatcher) -> None:
    def count(channel: str) -> int:
        on_channel = (each for each in subscriptions.all() if each.channel == channel)
        return sum(dispatcher.health_of(each.id).failures > 0 for each in on_channel)

    failing = Gauge(
        "gateway_notifications_failing_subscriptions",
        "Subscriptions whose last attempt failed. In a fleet, take the `max`, not the sum.",
        ["channel"],
        registry=core.metrics,
    )
    for channel in CHANNELS:
        failing.labels(channel).set_function(partial(count, channel))
