"""The leak guard's state: the indexes of the secrets, and the bounds on its events."""

from collections.abc import Hashable
from contextlib import suppress
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter

from gateway.audit.event import Event
from gateway.audit.events.security import SECURITY_KEY_SHAPED_TEXT, SECURITY_VIOLATION
from gateway.audit.log import AuditLog
from gateway.config.live import LiveConfig
from gateway.config.rate_limit import RateLimit
from gateway.config.values import Duration
from gateway.credentials.guarded import GuardedSecret, GuardedSecrets, Secrets
from gateway.errors import GatewayError
from gateway.fairness.ratelimit import RateLimiter
from gateway.identity.acting import ActingAgent
from gateway.identity.declared import ADMIN_ID
from gateway.identity.directory import Directory
from gateway.identity.proof import digest_of
from gateway.proxy.exchange import Exchange
from gateway.proxy.leaks.search import SecretIndex
from gateway.util.guessable import is_guessable

MAX_JOINT_SECRETS = 32  # a joint index is built anew whenever one of them changes
MAX_OWNER_INDEXES = 128
MAX_OWNER_INDEX_SIZE = 128 * 1024  # bytes of forms in them all
# Events for one agent and secret. Each request's own record has the finding whatever these say. A model call
# repeats the whole conversation, so what is not stopped would otherwise be reported on every turn.
STOPPED_EVENTS = RateLimit(requests=100, per=Duration(60))
PASSED_EVENTS = RateLimit(requests=1, per=Duration(600))


class _JointIndex(NamedTuple):
    owner_id: str | None
    shared: Secrets  # the operator's
    own: Secrets
    combined: SecretIndex


class LeakGuard:
    def __init__(
        self,
        config: LiveConfig,
        secrets: GuardedSecrets,
        directory: Directory,
        log: AuditLog,
        metrics: CollectorRegistry,
    ) -> None:
        self.config = config
        self.secrets = secrets
        self._directory = directory
        self._log = log
        self._operator: SecretIndex | None = None
        self._joint: _JointIndex | None = None
        self._owners: dict[str | None, SecretIndex] = {}
        self._events = RateLimiter()
        self._secrets_found = Counter(
            "gateway_secrets_in_requests",
            "Secrets that the leak guard found in requests, which were `stopped` or only `recorded`. Common "
            "words are not counted.",
            ("service", "handling"),
            registry=metrics,
        )
        self._keys_found = Counter(
            "gateway_key_shaped_requests",
            "Requests that held text with the shape of a key.",
            ("service", "kind"),
            registry=metrics,
        )

    def indexes(self, owner_id: str | None) -> tuple[SecretIndex, ...]:
        """Gives what to search this owner's agents' requests with. An index lasts while its secrets do."""
        shared, secrets = self.secrets.of_operator(), self.secrets.of_owner(owner_id)
        if (known := self._joint) and known.own is secrets and known.shared is shared:
            return (known.combined,)
        if secrets and not self._owners and (joint := self._joint_index(owner_id, shared, secrets)):
            return (joint,)
        operator = self._operator
        if operator is None or operator.secrets is not shared:
            operator = self._operator = SecretIndex(shared, with_public=True)
        return (operator, self._own_index(owner_id, secrets)) if secrets else (operator,)

    def _joint_index(self, owner_id: str | None, shared: Secrets, own: Secrets) -> SecretIndex | None:
        """Builds one index of the operator's secrets and the owner's, while no other owner has needed any.

        Each index costs a pass over the request, but a copy of the operator's for every owner would not fit.
        """
        joint, self._joint = self._joint, None
        if len(shared) + len(own) > MAX_JOINT_SECRETS or (joint and joint.owner_id != owner_id):
            return None
        combined = SecretIndex((*shared, *own), with_public=True)
        if not combined.has_even_speed:  # an owner chooses their secrets, and could then time the operator's
            return None
        self._operator = None  # to save its memory, unless another agent needs it
        self._joint = _JointIndex(owner_id, shared, own, combined)
        return combined

    def _own_index(self, owner_id: str | None, secrets: Secrets) -> SecretIndex:
        own = self._owners.pop(owner_id, None)
        if own is None or own.secrets is not secrets:
            own = SecretIndex(secrets, with_public=False)
            while self._owners and (
                len(self._owners) >= MAX_OWNER_INDEXES
                or own.size + sum(each.size for each in self._owners.values()) > MAX_OWNER_INDEX_SIZE
            ):
                del self._owners[next(iter(self._owners))]
        self._owners[owner_id] = own
        return own

    def issued(self, text: str, agent: ActingAgent) -> GuardedSecret | None:
        """Gives the gateway's own key with this text, if it is the config's or the agent's owner's."""
        key = self._directory.key_by_digest(digest_of(text))
        if key is None:
            return None
        owner_id = key.holder_id if key.kind == "user" else key.owner_id
        if key.holder_source != "config" and owner_id not in (agent.owner_id, ADMIN_ID):
            return None
        name = f"{key.kind}_key:{key.holder_id}"
        agent_id = key.holder_id if key.kind == "agent" else None
        return GuardedSecret(name, text, not self.secrets.is_only_recorded(name), agent_id)

    def report_secret(self, exchange: Exchange, secret: GuardedSecret, place: str) -> None:
        handling = "stopped" if secret.stops else "recorded"
        # An agent may be able to read the metrics, and a count would confirm its guess at a short secret.
        if not is_guessable(secret.value):
            self._secrets_found.labels(exchange.template.service or "", handling).inc()
        event = SECURITY_VIOLATION.event(
            {
                "kind": "secret_in_request",
                "handling": handling,
                "name": secret.name,
                "place": place,
                "method": exchange.facts["method"],
                "host": exchange.facts.get("host"),
                "reason": f"The secret {secret.name} was in a request's {place}, which was {handling}",
            },
            exchange.template,
            severity="critical" if secret.stops else "warning",
        )
        self._record(event, (secret.name, handling), STOPPED_EVENTS if secret.stops else PASSED_EVENTS)

    def report_key_shape(self, exchange: Exchange, kind: str, place: str) -> None:
        self._keys_found.labels(exchange.template.service or "", kind).inc()
        if self.config.current.leaks.key_shapes:
            event = SECURITY_KEY_SHAPED_TEXT.event(
                {
                    "kind": kind,
                    "place": place,
                    "method": exchange.facts["method"],
                    "host": exchange.facts.get("host"),
                    "reason": f"A request's {place} held text shaped like a key ({kind})",
                },
                exchange.template,
            )
            self._record(event, (kind, event.service), PASSED_EVENTS)

    def _record(self, event: Event, subject: Hashable, limit: RateLimit) -> None:
        with suppress(GatewayError):
            self._events.take((event.agent_id, subject), limit, "")
            self._log.record_later(event)
