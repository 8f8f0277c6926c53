"""One attempt to send one message."""

import logging

from prometheus_client import CollectorRegistry, Counter

from gateway.config.live import LiveConfig
from gateway.config.secrets import SecretRef
from gateway.errors import GatewayError
from gateway.network.client import HttpClient
from gateway.notify.channels import CHANNELS
from gateway.notify.channels.channel import ChannelResources, Recipient
from gateway.notify.message import DeliveryError, Message
from gateway.notify.subscription import DeclaredSubscription, Registered, Sealed
from gateway.notify.subscriptions import Subscriptions
from gateway.util.secrecy import KnownSecrets

logger = logging.getLogger(__name__)


class Sender:
    def __init__(
        self,
        config: LiveConfig,
        http: HttpClient,
        secrets: KnownSecrets,
        subscriptions: Subscriptions,
        metrics: CollectorRegistry,
    ) -> None:
        self._config = config
        self._http = http
        self._secrets = secrets
        self._subscriptions = subscriptions
        self._attempts = Counter(
            "gateway_notifications",
            "Attempts to send a message. `result` is `sent`, `failed` or `dropped`.",
            ["channel", "result"],
            registry=metrics,
        )
        for channel in CHANNELS:
            for result in ("sent", "failed", "dropped"):
                self._attempts.labels(channel, result)

    async def send(self, subscription: DeclaredSubscription | Registered, message: Message) -> None:
        """Raises DeliveryError, and nothing else."""
        try:
            await self._attempt(subscription, message)
        except DeliveryError as error:
            failure = error
        except GatewayError as error:
            failure = DeliveryError(error.message.removesuffix("."))
        except Exception as error:
            logger.exception("a channel failed", extra={"subscription": subscription.id})
            failure = DeliveryError(f"the gateway failed with {type(error).__name__}; its log has the cause")
        else:
            self._attempts.labels(subscription.channel, "sent").inc()
            return
        self._attempts.labels(
            subscription.channel, "dropped" if failure.fault == "message" else "failed"
        ).inc()
        text = self._secrets.mask(str(failure), (None, subscription.owner_id))
        raise DeliveryError(text, failure.fault, failure.retry_after)

    async def _attempt(self, subscription: DeclaredSubscription | Registered, message: Message) -> None:
        resources = ChannelResources(self._http, self._config.current.notifications, self._secrets)

        async def value_of(field: str, held: str | Sealed | SecretRef) -> str:
            if isinstance(held, Sealed):
                return await self._subscriptions.unseal(subscription, field, held)
            return resources.read(held) if isinstance(held, SecretRef) else held

        destination = Recipient(
            to=await value_of("to", subscription.to),
            secret=await value_of("secret", subscription.secret) if subscription.secret else None,
            trusted=isinstance(subscription, DeclaredSubscription),
            ca_file=subscription.ca_file if isinstance(subscription, DeclaredSubscription) else None,
        )
        channel = CHANNELS[subscription.channel]
        try:
            channel.check_address(destination.to)  # a file may have changed since the config was checked
        except ValueError as error:
            raise DeliveryError(f"`to`: {error}") from None
        await channel.send(message, destination, resources)
