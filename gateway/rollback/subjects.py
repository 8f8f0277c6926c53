"""Records grouped by what they are about."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta

from gateway.audit.backends.sqlite.schema import ID_PREFIX
from gateway.audit.events.identities import KEY_REVOKED
from gateway.audit.queries.records import Record
from gateway.audit.times import format_time
from gateway.identity.declared import CONFIG_KEY_PREFIX
from gateway.rollback.coverage import RULE_BY_TYPE, RULES, ReplayRule
from gateway.rollback.state import StoredState
from gateway.storage.store import OutboxEntry

RECENT = timedelta(days=1)


class Subjects:
    """The history's records, by rule and subject.

    Of short-lived subjects, such as runs, it keeps only those that are stored or recent.
    """

    def __init__(self, state: StoredState) -> None:
        self._records: defaultdict[ReplayRule, dict[str, dict[str, Record]]] = defaultdict(dict)
        longest_run = timedelta(seconds=state.settings.runs.timeout)
        self._recent = format_time(datetime.now(UTC) - max(RECENT, longest_run))
        self._stored_ids = {
            *state.keys("approvals"),
            *state.key_by_id("sessions", "id"),
            *(key.rpartition("/")[2] for key in state.keys("runs")),
        }

    def add(self, record: Record) -> None:
        rule = RULE_BY_TYPE[record.type]
        if (
            rule.short_lived
            and record.timestamp < self._recent
            and record.resource_id not in self._stored_ids
        ):
            return
        records = self._records[rule].setdefault(
            _subject(record.type, record.agent_id, record.resource_id), {}
        )
        if record.id not in records or record.seq < records[record.id].seq:
            records[record.id] = record

    def leave_out_newer(self, unlogged: Iterable[OutboxEntry]) -> None:
        """Drops each subject that has a newer event in the outbox than in the log.

        After a crash the store can be ahead of the log, whose last record is then out of date.
        """
        for entry in unlogged:
            event = json.loads(entry.json)
            if rule := RULE_BY_TYPE.get(event["type"]):
                subject = _subject(event["type"], event["agent_id"], event["resource_id"])
                logged = self._records[rule].get(subject, {})
                if logged and all(id[:ID_PREFIX] <= entry.event_id[:ID_PREFIX] for id in logged):
                    del self._records[rule][subject]

    def in_order(self) -> Iterator[tuple[ReplayRule, list[Record]]]:
        for rule in RULES:
            for records in self._records[rule].values():
                yield rule, sorted(records.values(), key=lambda record: record.seq)

    def about_config_keys(self) -> Iterator[Record]:
        for id, records in self._records[RULE_BY_TYPE[KEY_REVOKED.name]].items():
            if id.startswith(CONFIG_KEY_PREFIX):
                yield from records.values()


def _subject(type: str, agent_id: str | None, resource_id: str | None) -> str:
    """Gives the key that a record is grouped by. A run's has its agent, because two may use one run id."""
    return f"{agent_id}/{resource_id}" if type.startswith("run.") else resource_id or ""
