"""Doubts about a rule's `match`."""

from collections.abc import Callable, Iterator, Mapping
from fnmatch import fnmatchcase

from gateway.config.problems import closest
from gateway.config.services import Service
from gateway.policy.lint import path_patterns
from gateway.policy.lint.doubt import Doubt, quoted
from gateway.policy.lint.name_patterns import doubt_of_notation
from gateway.policy.lint.roster import Names
from gateway.policy.lint.traffic import (
    PUSH,
    TOOL_CALL,
    RequestKind,
    Traffic,
    doubt_of_ref,
    kinds_with_access,
    kinds_with_method,
)
from gateway.policy.rules import Match, Rule, listed

Check = Callable[[str], Doubt | None]


def services_of(match: Match, services: Mapping[str, Service]) -> dict[str, Service]:
    """The services that a rule is about."""
    patterns = listed(match.service) or ("*",)
    return {name: each for name, each in services.items() if any(_names(p, name) for p in patterns)}


def _names(pattern: str, service: str) -> bool:
    return fnmatchcase(service.lower(), pattern.lower())


def doubts_of_match(rule: Rule, services: Mapping[str, Service], agents: Names | None) -> Iterator[Doubt]:
    match, named = rule.match, services_of(rule.match, services)
    if not named:
        yield _no_service(listed(match.service) or ("*",), services).at("match", "service", idle=True)
        return
    traffic = Traffic(named)

    def service(pattern: str) -> Doubt | None:
        return None if any(_names(pattern, name) for name in named) else _no_service((pattern,), services)

    def method(pattern: str) -> Doubt | None:
        fix = "To refuse a tunnel, keep its host out of `services` and `passthrough`."
        return Doubt("rules do not judge a CONNECT", fix) if pattern.upper() == "CONNECT" else None

    def path(pattern: str) -> Doubt | None:
        doubt = path_patterns.doubt_of_style(pattern) or path_patterns.doubt_of_start(pattern, named)
        unreachable = path_patterns.doubt_of_base(pattern, named)
        if doubt or unreachable:
            return _certain(doubt or unreachable) if unreachable else doubt
        return None if rule.decision == "deny" else path_patterns.doubt_of_case(pattern, named)

    def operation(pattern: str) -> Doubt | None:
        notation = None if pattern.startswith(("query ", "mutation ")) else doubt_of_notation(pattern)
        return notation or _certain(traffic.doubt_of_operation(pattern))

    def tool(pattern: str) -> Doubt | None:
        lacking = _certain(traffic.doubt_of_protocol("tool", "mcp"))
        return lacking or doubt_of_notation(pattern) or traffic.doubt_of_tool(pattern)

    checks: dict[str, Check] = {
        "service": service,
        "agent": lambda each: doubt_of_notation(each) or (agents.doubt_of_glob(each) if agents else None),
        "method": lambda each: _certain(method(each)),
        "host": lambda each: (
            (doubt := traffic.doubt_of_host(each)) and _certain(doubt_of_notation(each) or doubt)
        ),
        "path": path,
        "operation": operation,
        "tool": tool,
        "ref": lambda each: (
            _certain(traffic.doubt_of_protocol("ref", "git")) or doubt_of_notation(each) or doubt_of_ref(each)
        ),
    }
    given = [field for field in checks if getattr(match, field)]
    doubts = [doubt for field in given for doubt in _of_field(match, field, checks[field])]
    yield from doubts
    if not any(doubt.where[1] in ("method", "operation", "tool", "ref") for doubt in doubts):
        yield from _contradictions(match, traffic)


def _certain(doubt: Doubt | None) -> Doubt | None:
    """Marks a pattern that can match nothing at all, and not just something else than was meant."""
    return doubt and doubt._replace(idle=True)


def _of_field(match: Match, field: str, check: Check) -> Iterator[Doubt]:
    doubts = [check(pattern) for pattern in listed(getattr(match, field))]
    idle = all(doubt and doubt.idle for doubt in doubts)
    said = set()
    for position, doubt in enumerate(doubts):
        if doubt and (doubt.cause, doubt.fix) not in said:
            said.add((doubt.cause, doubt.fix))
            yield doubt.at("match", field, position, idle=idle)


def _no_service(patterns: tuple[str, ...], services: Mapping[str, Service]) -> Doubt:
    cause = f"the config has no service {' or '.join(patterns)}"
    by_host = {service.url.origin.host: name for name, service in services.items()}
    if meant := by_host.get(patterns[0].lower()) or closest(patterns[0], services):
        return Doubt(f"{cause} (is {meant} meant?)", f"Write {quoted(meant)}.")
    return Doubt(cause, "Add it under `services`, or correct the name.")


def kinds_matching(match: Match, traffic: Traffic) -> frozenset[RequestKind]:
    """The kinds of request that pass every field of the match."""
    return traffic.kinds.intersection(*_kinds_by_field(match, traffic).values())


def _kinds_by_field(match: Match, traffic: Traffic) -> dict[str, frozenset[RequestKind]]:
    by_field = {
        "tool": frozenset([TOOL_CALL]),
        "ref": frozenset([PUSH]),
        "operation": frozenset(kind for each in listed(match.operation) for kind in traffic.kinds_of(each)),
        "method": kinds_with_method(listed(match.method)),
        "access": kinds_with_access(listed(match.access)),
    }
    return {field: kinds for field, kinds in by_field.items() if getattr(match, field)}


def _contradictions(match: Match, traffic: Traffic) -> Iterator[Doubt]:
    left, passed = traffic.kinds, []
    for field, kinds in _kinds_by_field(match, traffic).items():
        left &= kinds
        passed.append(field)
        if not left:
            shown = (quoted(f"{each}: {', '.join(listed(getattr(match, each)))}") for each in passed)
            fix = "Every field of `match` must hold at once. Take one out, or write a rule for each."
            yield Doubt(f"no request has {' together with '.join(shown)}", fix).at("match", field, idle=True)
            return
