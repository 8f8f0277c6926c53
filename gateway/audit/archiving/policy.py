"""A fleet's retention policy, and the pure rules by which it changes.

What keeps records longer holds at once. What keeps them for less time is *pending* until its wait is over.
The wait is part of the policy, so shortening it waits too. Until an admin sets a policy, the fleet has an
*adopted* one, which destroys nothing: the longest `hot` of any gateway's config, and archives for ever.

A record is kept for `hot` and `archive` together, however early it was archived. The database's clock and the
gateway's must both say that a time has come. A shortening that is found over an hour late, as after a
restore, waits again. Verification fails for an archive that is gone unless the signed history of the policy
allows that.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from math import inf
from typing import Any, Literal, Self

import msgspec
from msgspec.structs import replace

from gateway.audit.archiving.receipts import ArchiveReceipt
from gateway.audit.events.log import AUDIT_RETENTION_CHANGED, RetentionChange
from gateway.audit.queries.records import EventFilter, Record
from gateway.audit.times import format_time
from gateway.config.audit import Keep, Lifetime, Retention

CATEGORIES: tuple[str, ...] = Retention.__struct_fields__
POLICY_RECORDS = EventFilter(type=AUDIT_RETENTION_CHANGED.name, source=("system", "api", "cli"))
# A shortening that is found later than this was missed: the fleet was down or restored, or a clock leapt.
MAX_LATENESS = timedelta(hours=1)

Seconds = float | Literal["forever"]
Step = Literal["adopted", "set", "scheduled", "applied", "postponed", "cancelled", "put_back"]


class RetentionRule(msgspec.Struct, frozen=True):
    hot: Seconds
    archive: Seconds


class RetentionTerms(msgspec.Struct, frozen=True):
    rules: dict[str, RetentionRule]  # for each category
    wait: float  # seconds before a shortening holds

    @classmethod
    def of(cls, retention: Retention, wait: float) -> Self:
        keeps = msgspec.structs.asdict(retention).items()
        return cls({name: RetentionRule(stored(k.hot), stored(k.archive)) for name, k in keeps}, float(wait))

    @property
    def retention(self) -> Retention:
        keeps = {
            name: Keep(hot=Lifetime(_seconds(rule.hot)), archive=Lifetime(_seconds(rule.archive)))
            for name, rule in self.rules.items()
        }
        return Retention(**keeps)

    def or_longer(self, other: "RetentionTerms") -> "RetentionTerms":
        """Gives the terms that keep whatever either keeps."""
        rules = {
            name: RetentionRule(
                max(rule.hot, other.rules[name].hot, key=_seconds),
                max(rule.archive, other.rules[name].archive, key=_seconds),
            )
            for name, rule in self.rules.items()
        }
        return RetentionTerms(rules, max(self.wait, other.wait))


class PendingTerms(msgspec.Struct, frozen=True):
    terms: RetentionTerms
    effective_at: datetime


class RetentionPolicy(msgspec.Struct, frozen=True, kw_only=True):
    """Its times are the database's."""

    terms: RetentionTerms
    pending: PendingTerms | None = None
    set_by: str | None = None  # None while it is the adopted one
    # An admin's decision takes its time in milliseconds, and any other step adds one. So the last decision
    # has the highest revision, even after a restored database has gone on from an earlier one.
    revision: int = 0
    at: datetime

    def outranks(self, other: "RetentionPolicy | None") -> bool:
        return other is None or (bool(self.set_by), self.revision) > (bool(other.set_by), other.revision)

    def decided(self, wanted: RetentionTerms, by: str, now: datetime) -> "RetentionPolicy":
        """Gives the policy after an admin has asked for these terms. They replace any that are pending."""
        revision = max(self.revision + 1, int(now.timestamp() * 1000))
        return replace(self.heading_for(wanted, now), set_by=by, revision=revision)

    def heading_for(self, wanted: RetentionTerms, now: datetime) -> "RetentionPolicy":
        """Gives the next revision: with what is longer in `wanted`, and with the rest of it pending."""
        terms = self.terms.or_longer(wanted)
        pending = None if terms == wanted else PendingTerms(wanted, now + timedelta(seconds=terms.wait))
        return replace(self, terms=terms, pending=pending, revision=self.revision + 1, at=max(now, self.at))

    def after_wait(self, now: datetime) -> "tuple[Step, RetentionPolicy] | None":
        """Gives the step that is due for the pending terms, if any is."""
        if self.pending is None or now < self.pending.effective_at:
            return None
        if now > self.pending.effective_at + MAX_LATENESS:
            return "postponed", self.heading_for(self.pending.terms, now)
        return "applied", replace(self, terms=self.pending.terms).heading_for(self.pending.terms, now)

    def put_back_over(self, older: "RetentionPolicy | None", now: datetime) -> "RetentionPolicy":
        """Gives this policy for a database that has lost it. What it shortens there waits again."""
        terms = self.terms.or_longer(older.terms) if older else self.terms
        return replace(self, terms=terms).heading_for(self.pending.terms if self.pending else self.terms, now)

    def payload(self, step: Step, summary: str) -> RetentionChange:
        payload: RetentionChange = {
            "step": step,
            "summary": summary,
            "revision": self.revision,
            "at": format_time(self.at),
            "rules": msgspec.to_builtins(self.terms.rules),
            "wait": self.terms.wait,
        }
        if self.pending:
            payload["pending_rules"] = msgspec.to_builtins(self.pending.terms.rules)
            payload["pending_wait"] = self.pending.terms.wait
            payload["effective_at"] = format_time(self.pending.effective_at)
        return payload

    @classmethod
    def of(cls, record: Record) -> Self:
        """Reads the policy that an `audit.retention_changed` record leaves. Raises ValueError."""
        facts = record.metadata
        fields: dict[str, Any] = {**facts, "terms": facts}
        if "effective_at" in facts:
            terms = {"rules": facts.get("pending_rules"), "wait": facts.get("pending_wait")}
            fields["pending"] = {"terms": terms, "effective_at": facts["effective_at"]}
        return msgspec.convert(fields, cls)


class RetentionLosses(msgspec.Struct):
    """What a shortening takes, of what exists today, at the moment when it begins to hold."""

    destroyed_archives: int = 0
    destroyed_records: int = 0
    oldest: str | None = None  # of those records
    newest: str | None = None
    archived_records: int = 0  # that queries no longer find

    def add(self, receipt: ArchiveReceipt) -> None:
        self.destroyed_archives += 1
        self.destroyed_records += receipt.count
        self.oldest = min(self.oldest or receipt.oldest, receipt.oldest)
        self.newest = max(self.newest or receipt.newest, receipt.newest)


class PolicyHistory:
    """The policies that the logs have recorded. A shortening counts only if it was announced and waited."""

    def __init__(self, recorded: Iterable[RetentionPolicy]) -> None:
        self._steps: list[RetentionPolicy] = []
        announced: list[PendingTerms] = []
        for policy in sorted(recorded, key=lambda policy: (policy.at, policy.revision)):
            waited = any(each.terms == policy.terms and each.effective_at <= policy.at for each in announced)
            terms = (
                policy.terms if waited or not self._steps else policy.terms.or_longer(self._steps[-1].terms)
            )
            self._steps.append(replace(policy, terms=terms))
            announced = [policy.pending] if policy.pending else []

    @property
    def began_at(self) -> datetime | None:
        return self._steps[0].at if self._steps else None

    def at(self, moment: datetime) -> RetentionPolicy | None:
        """Gives the policy that was in force then, if the fleet had one."""
        return next((policy for policy in reversed(self._steps) if policy.at <= moment), None)


def adopted(retention: Retention, wait: float) -> RetentionTerms:
    """Gives the terms that a config asks of an adopted policy."""
    rules = RetentionTerms.of(retention, wait).rules
    return RetentionTerms(
        {name: RetentionRule(rule.hot, "forever") for name, rule in rules.items()}, float(wait)
    )


def stored(seconds: float) -> Seconds:
    return "forever" if seconds == inf else float(seconds)


def in_words(seconds: Seconds) -> str:
    """Writes a lifetime as a config would, in the largest unit that fits it."""
    if seconds == "forever":
        return seconds
    units = (("y", 31557600), ("d", 86400), ("h", 3600), ("m", 60))
    unit, length = next((each for each in units if seconds and not seconds % each[1]), ("s", 1))
    return f"{seconds / length:.15g}{unit}"


def differences(before: RetentionTerms, after: RetentionTerms) -> Sequence[str]:
    """Gives a phrase for each time that differs, such as "execution hot from 90d to 30d"."""
    pairs = [
        (f"{name} {kind}", getattr(rule, kind), getattr(after.rules[name], kind))
        for name, rule in before.rules.items()
        for kind in ("hot", "archive")
    ]
    pairs.append(("the wait", before.wait, after.wait))
    return [f"{what} from {in_words(old)} to {in_words(new)}" for what, old, new in pairs if old != new]


def _seconds(value: Seconds) -> float:
    return inf if value == "forever" else value
