"""What other rules would have decided about a recorded request, as far as its record can tell.

Rate limits and masks are not replayed, and every MCP tool is taken to be unchanged.
"""

import json
from collections.abc import Sequence
from typing import Any, Literal

import msgspec

from gateway.audit.events.actions import RequestVerdict
from gateway.audit.events.base import payload_of
from gateway.audit.queries.records import Record
from gateway.audit.writing.redaction import PSEUDONYM_PREFIX
from gateway.config.hosts import Origin
from gateway.config.services import Verdict
from gateway.config.settings import Settings
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.network.messages import Headers
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.findings import Finding, conclude
from gateway.policy.operation import MAX_SHOWN, READ_METHODS, Ambiguous, Operation, Unreadable
from gateway.policy.policy import Policy
from gateway.policy.request import Request
from gateway.policy_tools.heads import described
from gateway.proxy.headers import WEBSOCKET_UPGRADE
from gateway.proxy.leaks.scan import LEAK_RULE
from gateway.proxy.routing import ServiceRoute
from gateway.util.secrecy import REDACTED

_NEVER_RECORDED = frozenset(
    {"headers", "arguments", "fields"}
    | {"agent.project", "agent.version", "agent.certified", "agent.capabilities"}
)


class NotRecorded(Unreadable):
    pass


class Replayed(msgspec.Struct, frozen=True):
    status: Literal["same", "changed", "unknown"]
    verdict: Verdict | None = None
    rule: str | None = None
    cause: str | None = None  # why it is unknown


class _RecordedRequest(Request):
    def allow_condition(self, variables: frozenset[str]) -> None:
        missing = set(variables & _NEVER_RECORDED)
        if "body" in variables and self.action.body is None:
            missing.add("body")
        if "query" in variables and _is_masked(self.action.query):
            missing.add("query")
        if "key_shapes" in variables and not self.action.key_shapes and self.action.body != b"":
            missing.add("key_shapes")  # the body may have been searched only after the decision
        if missing:
            raise NotRecorded(" and ".join(sorted(missing)))


def replay(record: Record, policy: Policy, settings: Settings) -> Replayed:
    """Judges a recorded action by this policy, and says whether the verdict changes.

    The record must hold a decision. The status is `unknown` if it lacks something that the rules need.
    """
    before = payload_of(record, RequestVerdict)["decision"]
    same = Replayed("same", before["verdict"], before["rule"])
    if before["policy_version"] == policy.version or before["rule"] in ("builtin:capabilities", LEAK_RULE):
        return same
    if policy.service(record.service or "") is None:
        return Replayed("unknown", cause=f"the config no longer has the service {record.service}")
    try:
        after = _decide(record, policy, settings)
    except Ambiguous:
        return same
    except Unreadable as problem:
        return Replayed("unknown", cause=str(problem))
    return Replayed("same" if after.verdict == same.verdict else "changed", after.verdict, after.rule)


def _decide(record: Record, policy: Policy, settings: Settings) -> Decision:
    seen = payload_of(record, RequestVerdict)
    if _is_masked(seen["path"]):
        raise NotRecorded("part of its path is masked in the record")
    request = _RecordedRequest(_action(record, settings), policy.body_limit)
    operations = _operations(seen["decision"], request, policy)
    findings = policy.examine(request, operations)

    # The verdict is known if it is the same whichever way the conditions that cannot be evaluated go.
    unknown = [(rule, why) for each in findings for rule, why in each.failed if isinstance(why, NotRecorded)]
    mildest = conclude(request, operations, [_mildest(each, policy, request) for each in findings])
    strictest = conclude(request, operations, [_strictest(each) for each in findings])
    if mildest.verdict != strictest.verdict:
        raise NotRecorded(f"rule {unknown[0][0].name} reads {unknown[0][1]}, which the record lacks")
    masks = any(each.rule.mask for finding in findings for each in finding.applied)
    if masks and request.action.websocket and mildest.verdict != "deny":
        raise NotRecorded("a rule masks its reply, which can refuse a WebSocket, and masks are not replayed")
    if strictest.capabilities_missing and record.agent_id not in settings.agents:
        raise NotRecorded(
            f"the record does not say whether the agent held {strictest.capabilities_missing[0]}"
        )
    return mildest


def _strictest(finding: Finding) -> Finding:
    """Gives the finding as if every rule that the record cannot decide applied, beside the default."""
    undecided = [rule for rule, why in finding.failed if isinstance(why, NotRecorded)]
    failed = [(rule, why) for rule, why in finding.failed if not isinstance(why, NotRecorded)]
    return Finding(finding.view, finding.applied + undecided, failed=failed)


def _mildest(finding: Finding, policy: Policy, request: Request) -> Finding:
    """Gives the finding as if such a rule applied only where it replaces a stricter default."""
    default = policy.default_for(request.action.service, finding.view.operation)
    all_applied = _strictest(finding)
    applied = finding.applied
    if default in applied:
        standing_in = [rule for rule in all_applied.applied[len(applied) - 1 :] if rule.strictness >= 0]
        applied = [*applied[:-1], min(standing_in, key=lambda rule: rule.strictness)]
    return Finding(finding.view, applied, failed=all_applied.failed)


def _operations(decision: dict[str, Any], request: Request, policy: Policy) -> Sequence[Operation]:
    recorded = decision.get("operations", [])
    cut = any(len(text) >= MAX_SHOWN or _is_masked(text) for each in recorded for text in each.values())
    if cut or len(recorded) < decision.get("operation_count", 0):
        raise NotRecorded("the record holds only part of its operations")
    if recorded and (service := policy.service(request.action.service)) and service.protocols:
        return [Operation(**each) for each in recorded]
    try:
        return policy.operations(request)
    except Unreadable:
        raise NotRecorded("a protocol reader needs its body, which the record lacks") from None


def _action(record: Record, settings: Settings) -> Action:
    seen = payload_of(record, RequestVerdict)
    decision = seen["decision"]
    declared = settings.agents.get(record.agent_id or "")
    # The agent had the use of the service. Its other capabilities are known only in part.
    capabilities = (f"{record.service}:read", f"{record.service}:write", *decision["capabilities_matched"])
    agent = ActingAgent(
        id=record.agent_id or "",
        capabilities=capabilities + (declared.capabilities if declared else ()),
        owner_id=record.owner_id,
        tenant_id=record.tenant_id,
        mode=seen.get("mode", "enforced"),
    )
    origin = Origin(seen["scheme"], seen["host"], seen["port"])
    # Of the headers, the record keeps what changes the kind of the request.
    headers: Headers = (("Host", origin.authority), *(WEBSOCKET_UPGRADE if seen.get("websocket") else ()))
    if overrides := decision.get("method_overrides"):
        headers += (("X-HTTP-Method-Override", ", ".join(overrides)),)
    target = f"{origin}{seen['path']}" + (f"?{seen['query']}" if "query" in seen else "")
    route = ServiceRoute(origin, seen["path"], None)  # rules are replayed, and not the choice of a service
    try:
        action = described(settings, agent, seen["method"], target, headers, record.time.timestamp(), route)
    except (GatewayError, ValueError):
        raise NotRecorded("the record does not hold its URL as it was sent") from None
    kinds = tuple(seen.get("key_shapes", ()))
    return msgspec.structs.replace(action, service=record.service or "", body=_body(seen), key_shapes=kinds)


def _body(seen: RequestVerdict) -> bytes | None:
    """An empty body, or one that `record_payload` kept whole. A read is taken to have had none."""
    if seen.get("body_size", 0 if seen["method"] in READ_METHODS else None) == 0:
        return b""
    payload = seen.get("payload")
    if not isinstance(payload, dict | list) or "truncated" in payload:
        return None
    text = json.dumps(payload)
    return None if _is_masked(text) else text.encode()


def _is_masked(text: str) -> bool:
    return REDACTED in text or PSEUDONYM_PREFIX in text
