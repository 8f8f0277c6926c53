"""One gateway's report: what its log and its memory show to be missing from the fleet's database."""

import time
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import msgspec
from msgspec.structs import replace

from gateway.approvals.approval import Approval
from gateway.audit.events.system import SYSTEM_RESUMED
from gateway.audit.queries.records import Record
from gateway.identity.entities import Key, Stop
from gateway.identity.stops import EVERY_AGENT
from gateway.rollback.coverage import ReplayRule
from gateway.rollback.entities import FINAL_STATUSES, changed_at, side_of
from gateway.rollback.fleet.memory import ENTITIES, Memory, version_of
from gateway.rollback.fleet.recovery import KnownStops, Recovery
from gateway.rollback.state import StoredState, agent_named
from gateway.rollback.subjects import Subjects
from gateway.runs.run import ISSUED_ID

_KINDS = {"config_agents": "agent"}


class GatewayReport:
    """Applies the single gateway's rules, which expect the whole history, to one gateway's part of it."""

    def __init__(self, state: StoredState, recovery: Recovery) -> None:
        self._state = state
        self._recovery = recovery
        self._stops = KnownStops(state, recovery)

    def apply(self, memory: Memory | None, records: Iterable[Record]) -> None:
        """Repairs the state. `memory` and `records` must come from the history that the database lost."""
        if memory:
            self._recall(memory)
        subjects = Subjects(self._state)
        for record in records:
            subjects.add(record)
        for rule, about_one in subjects.in_order():
            try:
                self._replay(rule, about_one)
            except (KeyError, TypeError, ValueError):
                last = about_one[-1]
                self._recovery.damage = (
                    f"record {last.seq} of {self._state.origin} does not say what it changed"
                )
        self._stops.store()

    # From the log

    def _replay(self, rule: ReplayRule, records: Sequence[Record]) -> None:
        state, collection, last = self._state, rule.collections[0], records[-1]
        if collection == "emergency_stops":
            for record in records:
                self._note_stop(record)
        elif collection == "approvals" and last.resource_id in self._recovery.ended_approvals:
            self._replay_ended_approval(rule, records)
        elif collection == "credentials":
            self._replay_credential(rule, records)
        elif collection == "tool_pins":  # each record holds the whole pin, so only the latest counts
            if self._is_newest(f"tool_pins/{last.resource_id}", last.time):
                rule.replay(state, records)
        else:
            rule.replay(state, records)
        if collection in ENTITIES:
            after = side_of(last, "after")
            is_declared = collection == "agents" and after.get("source") == "config"
            earlier = [side_of(record, "before") for record in records]
            self._suspend_if_forked("config_agents" if is_declared else collection, after, earlier)

    def _note_stop(self, record: Record) -> None:
        agent_id = agent_named(self._state, record.agent_id) if record.agent_id else None
        if record.type == SYSTEM_RESUMED.name:
            stopped_at = datetime.fromisoformat(side_of(record, "before")["stopped_at"])
            self._stops.lift(agent_id or EVERY_AGENT, stopped_at)
        else:
            self._stops.add(msgspec.convert({**side_of(record, "after"), "agent_id": agent_id}, Stop))

    def _replay_ended_approval(self, rule: ReplayRule, records: Sequence[Record]) -> None:
        """Gives an approval that the recovery has ended its true end, if the records show one."""
        state, id = self._state, records[-1].resource_id or ""
        ended = state.get("approvals", id, Approval)
        if ended and ended.status == "expired":
            state.put("approvals", id, replace(ended, status="granted"))
        rule.replay(state, records)
        if ended and (replayed := state.get("approvals", id, Approval)) and replayed.is_open:
            state.put("approvals", id, ended)

    def _replay_credential(self, rule: ReplayRule, records: Sequence[Record]) -> None:
        """Replays the records, but never puts off the expiry: another log may have a later word."""
        state = self._state
        slot = state.key_by_id("credentials", "credential", "id").get(records[-1].resource_id or "", "")
        before, repairs = state.get("credentials", slot, dict), len(state.repairs)
        rule.replay(state, records)
        after = state.get("credentials", slot, dict)
        if before and after and (was := before["credential"]["expires_at"]):
            expires_at = after["credential"]["expires_at"]
            if expires_at is None or datetime.fromisoformat(expires_at) > datetime.fromisoformat(was):
                state.put("credentials", slot, before)
                del state.repairs[repairs:]

    # From memory

    def _recall(self, memory: Memory) -> None:
        state = self._state
        for stop in memory.stops:
            self._stops.add(stop)
        for collection, entities in memory.entities.items():
            for id, entity in entities.items():
                stored, stamp = state.get(collection, id, dict), changed_at(entity)
                stored_stamp = changed_at(stored or {})
                if stamp and (stored_stamp is None or stored_stamp < stamp):
                    kept = {} if stored is None or entity["status"] == "deleted" else stored
                    state.put(collection, id, kept | entity)
                    state.repaired(_kind(collection), id, f"{entity['status']}, as a gateway last saw it")
                self._suspend_if_forked(collection, entity, ())
        for id, remembered in memory.ended_keys.items():
            self._end_key(id, msgspec.convert(remembered, Key))
        for id, expires_at in memory.revoked_tokens.items():
            if expires_at > time.time() and state.get("revoked_tokens", id, float) is None:
                state.put("revoked_tokens", id, expires_at)
                state.repaired("token", id, "revoked")
        # Later on, what the memory lacks may have been made since the database went back.
        if self._recovery.phase == "gathering" and memory.revision > self._recovery.revision:
            for collection, present in memory.present.items():
                self._delete_all_but(collection, present)

    def _end_key(self, id: str, remembered: Key) -> None:
        stored = self._state.get("keys", id, Key)
        if stored is None and remembered.source == "managed":
            return
        key = stored or remembered
        ended = replace(
            key,
            revoked_at=key.revoked_at or remembered.revoked_at,
            expires_at=min(filter(None, (key.expires_at, remembered.expires_at)), default=None),
            replaced_by=key.replaced_by or remembered.replaced_by,
        )
        if ended != stored:
            self._state.put("keys", id, ended)
            self._state.repaired("key", id, "revoked" if ended.revoked_at else "rotated")

    def _delete_all_but(self, collection: str, present: dict[str, int]) -> None:
        for key, document in self._state.items(collection, dict):
            if collection == "runs" and not ISSUED_ID.fullmatch(document["id"]):
                continue  # its agent could open it again, with nothing spent
            if present.get(key, -1) < 0 or present[key] > version_of(document):
                self._state.delete(collection, key)
                how = (
                    "deleted, because its secret was replaced: store the new one"
                    if key in present
                    else "ended"
                )
                self._state.repaired(_kind(collection), document.get("id", key), how)

    # From either

    def _suspend_if_forked(
        self, collection: str, lost: dict[str, Any], earlier: Sequence[dict[str, Any]]
    ) -> None:
        """Handles an entity that was edited after the database went back, unaware of a lost change.

        Neither version can stand for both, so it is suspended if the lost change took something away.
        """
        id, stamp = lost.get("id", ""), changed_at(lost)
        stored = self._state.get(collection, id, dict)
        if not (stored and stamp and self._is_newest(f"{collection}/{id}", stamp)):
            return
        if (changed_at(stored) or stamp) <= stamp or stored["status"] in FINAL_STATUSES:
            return
        regained = any(
            right in stored.get(field, ()) and right not in lost.get(field, ())
            for before in earlier
            for field in ("capabilities", "scopes", "groups")
            for right in before.get(field, ())
        )
        status = lost["status"] if lost["status"] in FINAL_STATUSES else "suspended"
        if (regained or lost["status"] != "active") and status != stored["status"]:
            by_admin = {"suspended_by_admin": True} if "suspended_by_admin" in stored else {}
            self._state.put(collection, id, stored | {"status": status} | by_admin)
            self._state.repaired(
                _kind(collection), id, f"{status}, because a lost change took rights from it"
            )

    def _is_newest(self, document: str, changed: datetime) -> bool:
        """Notes a change, and tells whether it is the latest to this document that the database lost."""
        if changed <= self._recovery.newest.get(document, self._recovery.restored_to):
            return False
        self._recovery.newest[document] = changed
        return True


def _kind(collection: str) -> str:
    return _KINDS.get(collection, collection.removesuffix("s"))
