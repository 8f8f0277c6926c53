"""A set of rules with the services that they are for, and how it decides."""

import logging
import time
from collections import deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

import msgspec

from gateway.config.leaks import LeakSettings
from gateway.config.services import ProtocolName, Service
from gateway.config.unknown_hosts import UNKNOWN_HOSTS, UNKNOWN_HOSTS_SERVICE
from gateway.network.messages import header_value
from gateway.policy import bodies, digests, readers, rule_traits, sockets
from gateway.policy.action import Action
from gateway.policy.body_keys import KeySearch
from gateway.policy.body_watch import BodyWatch
from gateway.policy.capabilities import check_capabilities, may_use
from gateway.policy.decision import Decision, RuleRateLimit
from gateway.policy.findings import Finding, LoadedRule, conclude
from gateway.policy.index import RuleIndex, mask, positions
from gateway.policy.key_rule import KeyShapeRule
from gateway.policy.masks import combined_mask
from gateway.policy.operation import (
    JUDGED_SOCKET_READ,
    JUDGED_SOCKET_WRITE,
    WEBSOCKET_READ,
    WEBSOCKET_WRITE,
    Access,
    Operation,
    TooCostly,
    Unreadable,
    plain_operation,
)
from gateway.policy.parameters import NAMING_VARIABLES, Parameters
from gateway.policy.paths import readings
from gateway.policy.readers import apis
from gateway.policy.readers.grpc import GrpcMethod
from gateway.policy.reads import DeclaredReads
from gateway.policy.request import Request, View, posts_form
from gateway.policy.rest_rules import RestRules
from gateway.policy.risk import UNREADABLE
from gateway.policy.rules import STRICTNESS, Rule, listed
from gateway.policy.uploads import is_upload, read_upload

logger = logging.getLogger(__name__)

MAX_VIEWS = 10_000
CACHE_SIZE = 1024
# What is judged on the event loop: characters of a path, and bytes of a query and a body together.
QUICK_PATH = 1024
QUICK_SIZE = 16 * 1024
QUICK_LOOPED = 1024  # where a condition loops, and so may cost the square of the size
_DEFAULT_OUTCOMES = {"allow": "is allowed", "require_approval": "needs approval", "deny": "is denied"}


class Policy:
    def __init__(
        self,
        rules: Iterable[LoadedRule],
        services: Mapping[str, Service],
        body_limit: int,
        leaks: LeakSettings | None = None,
    ) -> None:
        self.rules = sorted(rules, key=lambda each: each.name)  # so that the order in files never shows
        self.services = services
        self._judged = {**services, UNKNOWN_HOSTS: UNKNOWN_HOSTS_SERVICE}
        self.body_limit = body_limit
        self.key_rule = KeyShapeRule(leaks or LeakSettings())
        self.content = digests.policy_content(self.rules, services, self.key_rule)
        self.version = digests.policy_version(self.content)
        self._index = RuleIndex([each.rule.match for each in self.rules])
        self._rest_rules = RestRules(self.rules, self._index)
        self._defaults = {
            (name, access): _default_rule(name, service, access)
            for name, service in self._judged.items()
            for access in ("read", "write")
        }
        self._reads = {name: DeclaredReads(service) for name, service in services.items() if service.reads}
        self._seeking_keys = mask(bool(each.body_keys) for each in self.rules)
        self._reading_bodies = mask("body" in each.variables or each.records_payload for each in self.rules)
        self._reading_bodies |= self._seeking_keys | mask(map(rule_traits.summarises_body, self.rules))
        self.has_summaries = any(each.rule.summary or each.rule.message for each in self.rules)
        # The rules that ask nobody, and have a sentence for the record.
        self.summarising = {each.name for each in self.rules if rule_traits.summarises(each)}
        self._reading_fields = mask(map(rule_traits.reads_fields, self.rules))
        self._reading_key_shapes = mask("key_shapes" in each.variables for each in self.rules)
        self._about_methods = mask(map(rule_traits.is_about_methods, self.rules))
        self._naming_fields = mask(bool(each.variables & NAMING_VARIABLES) for each in self.rules)
        self._naming_headers = mask("headers" in each.variables for each in self.rules)
        self._cached_parameters = lru_cache(CACHE_SIZE)(self._parameters_of)
        self._about_operations = mask(map(rule_traits.is_about_operations, self.rules))
        self._at_opening = ~mask(map(sockets.is_about_messages, self.rules))
        self._at_opening_as_post = self._at_opening & mask(map(sockets.binds_opening_as_post, self.rules))
        self._permitting = mask(each.rule.decision in ("allow", "require_approval") for each in self.rules)
        self._conditional = mask(each.condition is not None for each in self.rules) | self._seeking_keys
        self._always_limiting = mask(map(rule_traits.always_limits, self.rules))
        self._looping = mask(map(rule_traits.loops, self.rules))
        self._decision_cache: dict[Hashable, Decision] = {}  # it goes with these rules, which never change

    def service(self, name: str) -> Service | None:
        """Gives one of the config's services, or the one that stands in for unknown hosts."""
        return self._judged.get(name)

    def needs_body(self, action: Action) -> bool:
        """Whether `decide` would read the body. One that will be refused in any case is not needed."""
        service = self._judged.get(action.service)
        if service is None or not may_use(action.agent.capabilities, action.service):
            return False
        is_form = posts_form(action)
        may_read = self._index.for_call(action, None) & (self._reading_bodies | self._naming_fields)
        if not (is_form or service.protocol or may_read or bodies.is_encoded(action)):
            return False  # whatever its path and method turn out to be
        try:
            request = Request(action, self.body_limit)
            return bool(
                self._candidates(request, request.methods) & self._reading_bodies
                or readers.need_body(self._readers(request))
                or (service.protocol and apis.needs_body(service, request))
                or (is_form and self._method_matters(request))
                or self._parameters(request).needs_body(action)
            )
        except Unreadable:
            return False

    def sought_keys(self, action: Action) -> frozenset[str]:
        """Gives each `body_key` of the rules that could match. This reads no body."""
        rules = self._seeking_keys and self._seeking_keys & self._index.for_call(action, action.method)
        if (
            not rules
            or len(action.path) > QUICK_PATH
            or not may_use(action.agent.capabilities, action.service)
        ):
            return frozenset()
        try:
            rules &= self._index.for_path(readings(action.path)[0])[1]
        except Unreadable:
            return frozenset()
        return frozenset(key for position in positions(rules) for key in self.rules[position].body_keys)

    def reads_key_shapes(self, action: Action) -> bool:
        """Whether key-shaped text could change the decision. This reads no body."""
        rules = self._reading_key_shapes and self._reading_key_shapes & self._index.for_call(action, None)
        if not (rules or self.key_rule.verdict) or not may_use(action.agent.capabilities, action.service):
            return False
        if len(action.path) > QUICK_PATH:
            return True
        try:
            return any(
                rules & self._index.for_path(path)[1] or self._key_rule_covers(action, action.method, path)
                for path in readings(action.path)
            )
        except Unreadable:
            return False

    def _key_rule_covers(self, action: Action, method: str, path: str) -> bool:
        service = self._judged.get(action.service)
        # Any path can be had on a host that the agent chose.
        base = service.url.path if service and action.service != UNKNOWN_HOSTS else None
        return self.key_rule.covers(method, path, base)

    def certain_rate_limits(self, action: Action) -> list[tuple[str, RuleRateLimit]]:
        """Gives the rate limits, by rule name, that apply whatever the body holds. This reads no body."""
        rules = self._always_limiting and self._always_limiting & self._index.for_call(action, action.method)
        if not rules or len(action.path) > QUICK_PATH:
            return []
        try:
            rules &= self._index.for_path(readings(action.path)[0])[1]
        except Unreadable:
            return []
        limiting = (self.rules[position].rule for position in positions(rules))
        return [(rule.name, rule.rate_limit) for rule in limiting if rule.rate_limit]

    def is_quick(self, action: Action) -> bool:
        """Whether the request is small enough to be read on the event loop, whatever its bytes are."""
        if len(action.path) > QUICK_PATH or (
            action.body and header_value(action.headers, "content-encoding")
        ):
            return False
        size = len(action.query) + len(action.body or b"")
        if self._looping and self._index.for_call(action, None) & self._looping:
            return size <= QUICK_LOOPED and sum(len(value) for _, value in action.headers) <= QUICK_SIZE
        return size <= QUICK_SIZE

    def decide_quickly(self, action: Action) -> Decision | None:
        """Decides on the event loop, or gives None if that would take more than a few milliseconds."""
        try:
            return self.decide(action, quick=True) if self.is_quick(action) else None
        except TooCostly:
            return None

    def decide(self, action: Action, *, quick: bool = False) -> Decision:
        """Decides about an action. Any error gives a denial.

        It raises nothing but TooCostly, and that only if `quick` is set.
        """
        started = time.perf_counter_ns()
        try:
            decision = self._decide(Request(action, self.body_limit, quick=quick))
        except TooCostly:
            raise
        except Unreadable as problem:
            reason = f"The request cannot be judged: {problem}"
            decision = refused(action.method, "builtin:unreadable", reason, problem.code)
        except Exception as error:
            # Only the type: a message could quote the request.
            logger.error("deciding failed", extra={"service": action.service, "error": type(error).__name__})
            decision = refused(
                action.method, "builtin:error", "The gateway failed while it judged the request"
            )
        return msgspec.structs.replace(
            decision,
            policy_version=self.version,
            input_hash=digests.input_hash(action),
            evaluation_us=(time.perf_counter_ns() - started) // 1000,
        )

    def decide_with_body(self, action: Action, body: bytes) -> tuple[Action, Decision]:
        """Decides as the pipeline does, which reads a body only as far as it must. Gives what was judged."""
        if body and (keys := self.sought_keys(action)):
            search = KeySearch(action, keys)
            deque(search.steps(body), maxlen=0)
            action = msgspec.structs.replace(action, absent_keys=search.absent)
        if action.body is None and not self.needs_body(action):
            decision = self.decide(action)
            if not decision.needs_body:
                return action, _as_watched(decision, action, body)
        whole = len(body) <= self.body_limit
        action = msgspec.structs.replace(action, body=body[: self.body_limit], body_complete=whole)
        if not whole and is_upload(action.headers):
            upload = read_upload(header_value(action.headers, "content-type") or "", body)
            action = msgspec.structs.replace(action, upload=upload)
        return action, _as_watched(self.decide(action), action, body)

    def _decide(self, request: Request) -> Decision:
        decision = self._decide_by_rules(request)
        service = self.services.get(request.action.service)
        if service and decision.verdict != "deny" and "grpc" not in service.protocols:
            self._rest_rules.check(request)
        if decision.mask and not decision.operations:
            readers.refuse_unread_graphql(self._judged[request.action.service], request)
        if decision.verdict == "deny" or not self._has_fields_to_check(request):
            return decision
        watched = self._parameters(request).check(request)
        return msgspec.structs.replace(decision, watched_fields=watched) if watched else decision

    def _has_fields_to_check(self, request: Request) -> bool:
        """Whether it has a body or a query, or a rule could read its headers or its empty body."""
        action = request.action
        if action.body != b"":
            return True
        if action.query:
            return bool(self._naming_fields)
        return request.body_is_parsed or bool(self._naming_headers & self._index.for_call(action, None))

    def _parameters(self, request: Request) -> Parameters:
        rules = self._naming_fields and self._naming_fields & self._candidates(request, request.methods)
        return self._cached_parameters(rules, self._method_matters(request))

    def _parameters_of(self, rules: int, method_matters: bool) -> Parameters:
        return Parameters.read_by((self.rules[at] for at in positions(rules)), method_matters=method_matters)

    def _method_matters(self, request: Request) -> bool:
        """Whether a POST could get a stricter verdict under another method, which its body may name."""
        action = request.action
        if action.method != "POST":
            return False
        default = self._judged[action.service].default
        return bool(
            self._candidates(request, [None]) & self._about_methods
            or any(self._declared_reads(request))
            or STRICTNESS[default.read] > STRICTNESS[default.write]
            or check_capabilities(action.agent.capabilities, action.service, ("read",), ()).missing
        )

    def _declared_reads(self, request: Request) -> tuple[bool, ...]:
        """Tells, for each method and reading of the path, whether the service's `reads` has that call."""
        if (reads := self._reads.get(request.action.service)) is None:
            return ()
        return tuple(
            [
                reads.covers(method, _read_as(request, reads, method, path))
                for method in request.methods
                for path in request.paths
            ]
        )

    def _decide_by_rules(self, request: Request) -> Decision:
        operations = self.operations(request)
        if not (operations or request.action.websocket or request.action.key_shapes):
            return self._decide_plain(request)
        decision = self._conclude(request, operations)
        held = decision.verdict == "require_approval"
        if held and (call := readers.identify_call(self._judged[request.action.service], request)):
            return msgspec.structs.replace(decision, body_identity=call.digest, call_id=call.call_id)
        return decision

    def _conclude(self, request: Request, operations: Sequence[Operation]) -> Decision:
        """Gives the rules' decision, with the masks of all that apply. Raises Unreadable."""
        findings = self.examine(request, operations)
        decision = conclude(request, operations, findings)
        if request.action.websocket and (spoken := self._socket_protocol(request, operations)):
            decision = msgspec.structs.replace(decision, socket_protocol=spoken)
        masking = {each.name: each.rule for finding in findings for each in finding.applied if each.rule.mask}
        if not masking or decision.verdict == "deny":
            return decision
        if request.action.websocket and not decision.socket_protocol:
            raise Unreadable(f"rule {min(masking)} masks its reply, which cannot be done in a WebSocket")
        masks = [(listed(rule.mask), listed(rule.mask_skips)) for rule in masking.values()]
        speaks = self._judged[request.action.service].protocols
        reply_mask = combined_mask(masks, operations, in_text="mcp" in speaks, in_xml="aws" in speaks)
        return msgspec.structs.replace(decision, mask=reply_mask)

    def _decide_plain(self, request: Request) -> Decision:
        """Decides about plain HTTP, and caches the decision unless a rule with a condition could match.

        Without conditions, the key `case` holds all that `examine` and `conclude` read.
        """
        action, agent = request.action, request.action.agent
        rules_by_path = tuple(map(self._index.for_path, request.paths))
        call = (request.methods, rules_by_path, self._declared_reads(request))
        case = (agent.id, agent.capabilities, action.service, action.origin, call, action.absent_keys)
        decision = None if request.other_readings else self._decision_cache.get(case)
        if decision is None:
            decision = self._conclude(request, ())
            names_path = request.other_readings or (len(request.paths) > 1 and decision.verdict == "deny")
            if not (names_path or self._candidates(request, request.methods) & self._conditional):
                if len(self._decision_cache) >= CACHE_SIZE:
                    self._decision_cache.clear()
                self._decision_cache[case] = decision
        return decision

    def operations(self, request: Request) -> list[Operation]:
        """What the protocol readers find; nothing for plain HTTP. Raises Unreadable."""
        service = self._judged[request.action.service]
        if not (service.protocol and may_use(request.action.agent.capabilities, request.action.service)):
            return []
        concerned = self._readers(request)
        return apis.operations(service, request) + (
            readers.operations(concerned, request) if concerned else []
        )

    def examine(self, request: Request, operations: Sequence[Operation]) -> list[Finding]:
        """One finding for each way to combine a method, a reading of the path and an operation."""
        if len(request.paths) * len(request.methods) * len(operations) > MAX_VIEWS:
            raise Unreadable(f"its path, method and operations combine in more than {MAX_VIEWS} ways")
        index, action, findings = self._index, request.action, []
        # Capabilities come first: no rule is asked about an agent that has none for the service.
        admitted = may_use(action.agent.capabilities, action.service)
        calls, reads = self._calls(request, operations), self._reads.get(action.service)
        for path in request.paths:
            in_this_case, in_any_case = index.for_path(path)
            for method, by_method in calls:
                operation = (
                    reads.applied_to(by_method, method, _read_as(request, reads, method, path))
                    if reads
                    else by_method
                )
                candidates = index.for_call(action, method) & in_any_case if admitted else 0
                matching = candidates & index.for_operation(operation)
                if operation is JUDGED_SOCKET_READ or operation is JUDGED_SOCKET_WRITE:
                    matching &= self._at_opening if method == "GET" else self._at_opening_as_post
                deciding = in_this_case & matching
                if isinstance(operation, GrpcMethod):  # its name is a path, whose case some servers ignore
                    matching |= candidates & index.for_operation_in_any_case(operation)
                findings.append(self._find(request, View(method, path, operation), matching, deciding))
        return findings

    def _calls(self, request: Request, operations: Sequence[Operation]) -> list[tuple[str, Operation]]:
        """Each method with each operation.

        A WebSocket also counts as a POST to its path, since its messages can do whatever one could. So a
        rule that allows only GET does not open one, and a rule that denies POST there refuses it.
        """
        calls = [(m, each) for m in request.methods for each in operations or (plain_operation(m),)]
        if not request.action.websocket:
            return calls
        service, spoken = self._judged[request.action.service], self._socket_protocol(request, operations)
        calls = [call for call in calls if call[1].name or call[0] != "GET"]
        calls.insert(0, ("GET", JUDGED_SOCKET_READ if spoken else WEBSOCKET_READ))
        if service.websockets == "read" or (spoken and sockets.opens_as_read(spoken)):
            return calls
        may_write = service.default.write != "deny" or self._candidates(request, ["POST"]) & self._permitting
        return [*calls, ("POST", JUDGED_SOCKET_WRITE if spoken and may_write else WEBSOCKET_WRITE)]

    def _socket_protocol(self, request: Request, operations: Sequence[Operation]) -> ProtocolName | None:
        """An opening that has operations in its URL is more than an opening, so all rules apply to it."""
        if operations:
            return None
        rules = [self.rules[position] for position in positions(self._candidates(request, ["POST"]))]
        return sockets.endpoint_protocol(self._judged[request.action.service], request, rules)

    def default(self, service: str, access: Access) -> LoadedRule:
        return self._defaults[service, access]

    def default_for(self, service: str, operation: Operation) -> LoadedRule:
        if operation is JUDGED_SOCKET_WRITE:
            return self._defaults[service, "read"]
        if operation is WEBSOCKET_WRITE:
            settings = self._judged[service]
            if settings.websockets is None and settings.default.write != "deny":
                return self._defaults[service, "read"]
        return self._defaults[service, operation.access]

    def _find(self, request: Request, view: View, matching: int, in_this_case: int) -> Finding:
        finding, decided, action = Finding(view), False, request.action
        is_write = view.operation.access == "write"
        if action.key_shapes and is_write and self._key_rule_covers(action, view.method, view.path):
            finding.applied.append(self.key_rule.loaded(action.key_shapes))
        for position in positions(matching):
            rule = self.rules[position]
            try:
                holds = rule.holds(request, view)
            except Unreadable as problem:
                finding.failed.append((rule, problem))
                continue
            (finding.applied if holds else finding.unmet).append(rule)
            # Some servers ignore the case of a path and some don't, so a rule that matches only in
            # another case can add to the default, but cannot take its place.
            if holds and rule.strictness >= 0 and in_this_case >> position & 1:
                decided = True
        if not decided:
            allowing = self._allowing_otherwise(request, view) if request.other_readings else []
            finding.applied += allowing or [self.default_for(request.action.service, view.operation)]
        return finding

    def _allowing_otherwise(self, request: Request, view: View) -> list[LoadedRule]:
        """The rules that allow this view where its encoded slashes are read the other way."""
        index, found = self._index, []
        if not may_use(request.action.agent.capabilities, request.action.service):
            return []
        candidates = index.for_call(request.action, view.method) & index.for_operation(view.operation)
        for other in request.other_readings.get(view.path, ()):
            for position in positions(candidates & other.vouching(lambda path: index.for_path(path)[0])):
                rule = self.rules[position]
                with suppress(Unreadable):  # the finding for that reading has the failure
                    is_allowing = rule.rule.decision == "allow" and rule.rule.match.path
                    if is_allowing and rule.holds(request, View(view.method, other.path, view.operation)):
                        found.append(rule)
        return found

    def _candidates(self, request: Request, methods: Iterable[str | None]) -> int:
        """The rules that could match, whatever the body holds."""
        calls = paths = 0
        for method in methods:
            calls |= self._index.for_call(request.action, method)
        for path in request.paths:
            paths |= self._index.for_path(path)[1]
        return calls & paths

    def _readers(self, request: Request) -> list[tuple[readers.ProtocolReader, bool]]:
        service = self._judged[request.action.service]
        if not service.protocol:
            return []
        candidates = self._candidates(request, request.methods)
        request.wants_fields = "graphql" in service.protocols and bool(candidates & self._reading_fields)
        watched = request.wants_fields or bool(candidates & self._about_operations)
        return readers.concerned(service, request, watched)


def _read_as(request: Request, reads: DeclaredReads, method: str, path: str) -> str:
    """Gives the path, or its reading with other encoded slashes if that one is a declared read."""
    for other in request.other_readings.get(path, ()):
        if other.vouching(lambda each: int(reads.covers(method, each))):
            return other.path
    return path


def _as_watched(decision: Decision, action: Action, body: bytes) -> Decision:
    """Gives the decision, or a denial if the body holds a field that the decision watches for."""
    try:
        if decision.watched_fields:
            BodyWatch(action, decision.watched_fields).feed(body, last=True)
    except Unreadable as problem:
        return decision.overruled(problem)
    return decision


def _default_rule(name: str, service: Service, access: Access) -> LoadedRule:
    verdict = service.default.read if access == "read" else service.default.write
    reason = f"A {access} on {name} {_DEFAULT_OUTCOMES[verdict]} by default"
    if name == UNKNOWN_HOSTS:
        reason = f"No rule objects to this {access}, so it is sent if its host is allowed"
    return LoadedRule(Rule(name=f"default:{name}:{access}", decision=verdict, reason=reason), "config")


def refused(method: str, rule: str, reason: str, code: str = "POLICY_DENIED") -> Decision:
    """A denial that no written rule gave."""
    access = plain_operation(method).access
    return Decision(
        verdict="deny", code=code, rule=rule, rules=(rule,), reason=reason, access=access, risk=UNREADABLE
    )
