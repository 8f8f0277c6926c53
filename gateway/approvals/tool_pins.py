"""Remembers how each MCP tool was defined when it was first seen, and which changes nobody has accepted.

A server can put instructions for the model in a description. So a change stays pending until a person accepts
it, even if the server changes the tool back.

A change is seen only when an agent lists the tools. An admin accepts the changes of a shared service. Where
the key comes from the vault or the client, each owner has their own list and accepts their own changes. Every
tool of a list that is too long to follow counts as changed.
"""

import asyncio
import hashlib
from collections import Counter
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from gateway.approvals.store import utc_now
from gateway.audit.event import Event
from gateway.audit.events.base import EventType
from gateway.audit.events.mcp import MCP_TOOL_ACCEPTED, MCP_TOOL_CHANGED, MCP_TOOL_SEEN, ToolState
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.principal import Principal
from gateway.policy.action import ANY_TOOL

MAX_TOOLS = 2000  # in one list
MAX_ACCEPTED = 8  # a server may define a tool differently for each version of the protocol
MAX_KEPT = 16 * 1024  # characters of a definition; its digest covers all of it
MAX_RECORDED = 4096


class ToolList(NamedTuple):
    """Whose tools. Where owners sign in to a service as themselves, each has a list of their own."""

    service: str
    owner_id: str | None


class Definition(msgspec.Struct, frozen=True):
    digest: str
    text: str  # JSON, which may be cut short

    @classmethod
    def of(cls, text: str) -> "Definition":
        return cls(hashlib.sha256(text.encode()).hexdigest()[:32], text[:MAX_KEPT])


class ToolPin(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    service: str
    owner_id: str | None
    tenant_id: str | None
    tool: str
    accepted: tuple[str, ...]  # digests
    before: str  # the definition that was accepted last
    pending: Definition | None = None
    changed_at: datetime | None = None

    def event(self, type: EventType[ToolState], by: Event, reason: str | None = None) -> Event:
        payload: ToolState = {
            "tool": self.tool,
            "scope_owner": self.owner_id,
            "accepted": list(self.accepted),
            "reason": reason,
        }
        if self.pending:
            payload["pending"] = self.pending.digest
            payload |= {"before": self.before[:MAX_RECORDED], "after": self.pending.text[:MAX_RECORDED]}
        event = type.event(payload, by, service=self.service, resource_type="tool", resource_id=self.id)
        return replace(event, owner_id=self.owner_id, tenant_id=self.tenant_id) if self.owner_id else event


class ToolPins:
    def __init__(self, control: Control) -> None:
        self._control = control
        self._stored = control.collection("tool_pins", ToolPin)
        self._counts: Counter[ToolList] = Counter()
        self._changed: dict[ToolList, frozenset[str]] = {}
        self._holds: set[asyncio.Timeout] = set()
        for key, pin in self._stored.items():
            self._index(key, None, pin)
        self._stored.watch(self._index)

    def changed(self, tools: ToolList) -> frozenset[str]:
        """Gives the names of the tools whose change is pending."""
        return (
            frozenset({ANY_TOOL})
            if self._counts[tools] >= MAX_TOOLS
            else self._changed.get(tools, frozenset())
        )

    async def note(self, tools: ToolList, listed: Mapping[str, Definition], by: Event) -> None:
        """Stores and records what is new in a list, before an agent sees it. Raises GatewayError."""
        if not self._news(tools, listed, by):
            return
        async with self._control.change() as change:
            for pin in self._news(tools, listed, by):
                change.put(self._stored, pin.id, pin)
                change.record(pin.event(MCP_TOOL_CHANGED if pin.pending else MCP_TOOL_SEEN, by))

    def pending_for(self, principal: Principal) -> list[ToolPin]:
        """A list that all agents share holds nobody's data, so every approver may see its changes."""
        pins = (pin for pin in self._stored.values() if pin.pending)
        return [pin for pin in pins if not pin.owner_id or principal.may_change(pin.owner_id, pin.tenant_id)]

    async def accept(self, principal: Principal, id: str, digest: str, reason: str | None, by: Event) -> None:
        """Accepts the definition that the person saw, which `digest` names."""
        async with self._control.change() as change:
            pin = next((each for each in self.pending_for(principal) if each.id == id), None)
            if pin is None or pin.pending is None:
                raise GatewayError("NOT_FOUND", "You have no changed tool with this id.")
            if not principal.may_change(pin.owner_id, pin.tenant_id):
                message = "All agents share this tool, so only an admin can accept its change."
                raise GatewayError("INSUFFICIENT_SCOPE", message, required_scope="admin")
            if pin.pending.digest != digest:
                raise GatewayError("CONFLICT", "The tool has changed again. Read the change once more.")
            accepted = (*pin.accepted, digest)[-MAX_ACCEPTED:]
            pin = replace(pin, accepted=accepted, before=pin.pending.text, pending=None, changed_at=None)
            change.put(self._stored, pin.id, pin)
            change.record(pin.event(MCP_TOOL_ACCEPTED, by, reason))

    @asynccontextmanager
    async def until_any_is_accepted(self) -> AsyncIterator[None]:
        """Leaves its block early when a change is accepted, so that a held call can be judged again."""
        with suppress(TimeoutError):
            async with asyncio.timeout(None) as hold:
                self._holds.add(hold)
                try:
                    yield
                finally:
                    self._holds.discard(hold)

    def _news(self, tools: ToolList, listed: Mapping[str, Definition], by: Event) -> list[ToolPin]:
        news, room = [], MAX_TOOLS - self._counts[tools]
        for name, definition in listed.items():
            id = hashlib.sha256(msgspec.json.encode([*tools, name])).hexdigest()[:20]
            if pin := self._stored.get(id):
                if definition.digest not in (*pin.accepted, pin.pending and pin.pending.digest):
                    news.append(replace(pin, pending=definition, changed_at=utc_now()))
            elif (room := room - 1) >= 0:
                news.append(
                    ToolPin(
                        id=id,
                        service=tools.service,
                        owner_id=tools.owner_id,
                        tenant_id=by.tenant_id if tools.owner_id else None,
                        tool=name,
                        accepted=(definition.digest,),
                        before=definition.text,
                    )
                )
        return news

    def _index(self, _key: str, old: ToolPin | None, new: ToolPin | None) -> None:
        pin = new or old
        assert pin is not None
        tools = ToolList(pin.service, pin.owner_id)
        self._counts[tools] += (new is not None) - (old is not None)
        changed = self._changed.get(tools, frozenset())
        self._changed[tools] = changed | {pin.tool} if new and new.pending else changed - {pin.tool}
        while old and old.pending and new and not new.pending and self._holds:
            self._holds.pop().reschedule(0)
