"""Checks each comparison in a rule's `when` for a value that never occurs."""

import operator
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any, get_args
from urllib.parse import unquote

from gateway.config.agents import Mode
from gateway.network.header_names import HOP_BY_HOP, REROUTING
from gateway.policy.coercion import UNTYPED_VARIABLES, as_number
from gateway.policy.conditions import VARIABLES, finds
from gateway.policy.index import GRAPHQL_TYPES
from gateway.policy.key_shapes import KINDS
from gateway.policy.lint import path_patterns
from gateway.policy.lint.issue import Issue, choose, quoted
from gateway.policy.lint.known_names import KnownNames, Names
from gateway.policy.lint.loops import unrolled
from gateway.policy.lint.regexes import check_capitals, check_regex
from gateway.policy.lint.traffic import Traffic, check_ref
from gateway.policy.operation import Access
from gateway.policy.rules import METHODS
from gateway.policy.syntax import (
    EQUALS,
    IN,
    Apply,
    Constant,
    Expression,
    FieldPath,
    Name,
    Scope,
    compared,
    field_path,
    walk,
)

TEXT_TESTS: dict[str, Callable[[str, str], bool]] = {
    EQUALS: str.__eq__,
    "startsWith": str.startswith,
    "endsWith": str.endswith,
    "contains": str.__contains__,
    "matches": lambda text, pattern: finds(pattern, text),
}
ORDERINGS: dict[str, Callable[[Any, Any], bool]] = {
    "_<_": operator.lt,
    "_<=_": operator.le,
    "_>_": operator.gt,
    "_>=_": operator.ge,
}
_CASE_CHANGES: dict[str, Callable[[str], str]] = {"lowerAscii": str.lower, "upperAscii": str.upper}
_NEED_A_PROTOCOL = ("tool", "ref", "arguments")
_ARGUMENTS_OF_PUSH = ("old", "new", "change", "options")
_UNSEEN_HEADERS = (HOP_BY_HOP | REROUTING) - {"connection", "upgrade"}  # a WebSocket keeps these two
_PARTS_OF_NAMES = ("path", "host", "tool", "ref", "operation")  # a `*` in none of these is meant as itself
_LITERAL_START = re.compile(r"\^([\w/-]+)(?![*?{])")
_HEADER_WITH_UNDERSCORE = re.compile(r"(?:x|accept|content|idempotency|if|user)_\w+")


class Comparisons:
    def __init__(
        self, traffic: Traffic, known_names: KnownNames, *, about_pushes: bool, about_tools: bool
    ) -> None:
        self._about_pushes = about_pushes
        self._about_tools = about_tools
        self._traffic = traffic
        self._known = known_names
        self._all_values: dict[FieldPath, Collection[str]] = {
            ("method",): METHODS,
            ("access",): get_args(Access),
            ("agent.mode",): get_args(Mode),
            ("service",): traffic.services,
        }
        if not any(host.startswith("*") for host, _ in traffic.hosts):
            self._all_values["host",] = {host for host, _ in traffic.hosts}
        if about_pushes:
            self._all_values["arguments", "change"] = ("create", "update", "delete")
        self._names: dict[object, Names] = {
            "agent.id": known_names.agents,
            "agent.owner": known_names.users,
            "agent.tenant": known_names.tenants,
            "agent.project": known_names.projects,
        }

    def check(self, tree: Expression) -> Iterator[Issue]:
        for test, scope in walk(unrolled(tree)):
            yield from filter(None, self._of_test(test, scope))

    def _of_test(self, test: Apply, scope: Scope) -> Iterator[Issue | None]:
        yield self._of_field(field_path(test, scope))
        if comparison := compared(test):
            subject, constants = comparison
            for constant in constants:
                if isinstance(constant, str):
                    yield self._of_text(subject, scope, EQUALS, constant)
                elif _is_text(path := field_path(subject, scope)):
                    cause = f"{_written(path)} is text, and never equals {quoted(str(constant).lower())}"
                    yield Issue(cause, "Put the value in quotes.")
        match test:
            case Apply("startsWith" | "endsWith" | "matches" as function, (Constant(str(text)), Name(name))):
                if name in VARIABLES:
                    cause = f"`{function}` has its two sides the wrong way round"
                    yield Issue(cause, f"Write {quoted(f'{name}.{function}({text!r})')}.")
            case Apply("_[_]", (Apply("split", (Name("path"), Constant("/"))), Constant(0))):
                yield Issue("`path` starts with /, so item 0 of its parts is empty", "Count them from 1.")
            case Apply(function, (subject, Constant(str(text)))) if function in TEXT_TESTS.keys() - {EQUALS}:
                yield self._of_text(subject, scope, function, text)
            case Apply(function, (Constant(str(key)), whole)) if function == IN:
                path = field_path(whole, scope)
                yield self._of_field((*path, key) if path else None)
            case Apply(function, (subject, Constant(str(text))) | (Constant(str(text)), subject)):
                path = field_path(subject, scope)
                is_sent = path and path[0] in (*UNTYPED_VARIABLES, "query", "headers")
                if function in ORDERINGS and is_sent and as_number(text) is not None:
                    cause = f"{_written(path)} is compared with text letter by letter, so '9' is above '10'"
                    yield Issue(cause, f"Put `double(...)` around it, and write {text} without quotes.")

    def _of_field(self, path: FieldPath | None) -> Issue | None:
        match path:
            case ("arguments", str(name)) if self._about_pushes and name not in _ARGUMENTS_OF_PUSH:
                fix = "A push has `old`, `new`, `change` and `options`. git does not say if it is forced."
                return Issue(f"a push has no argument {quoted(name)}", fix)
            case ("body", "arguments" | "name" | "tool" as name) if self._about_tools:
                meant = "arguments" if name == "arguments" else "tool"
                return Issue(f"the body of a tool call has no `{name}` at its top", f"Write `{meant}` alone.")
            case ("arguments", _):
                return self._traffic.check_protocol("arguments")
            case ("headers", str(name)) if name in _UNSEEN_HEADERS or name.startswith("x-gateway-"):
                cause = f"rules never see {quoted(name)}, which the gateway takes out first"
                return Issue(cause, "Leave that test out. The agent's header does not reach upstream.")
            case ("headers", str(name)) if _HEADER_WITH_UNDERSCORE.fullmatch(name) or re.search(
                r"[\s:]", name
            ):
                meant = f"headers['{name.partition(':')[0].strip().replace('_', '-')}']"
                return Issue(f"clients send no header named {quoted(name)}", f"Write {quoted(meant)}.")
            case ("query", str(name)) if re.search(r"^[?&]|=", name):
                meant = f"query['{name.lstrip('?&').partition('=')[0]}']"
                return Issue(f"{quoted(name)} is not a parameter's name", f"Test {quoted(meant)}.")
            case ("key_shapes", str(name)) if name not in KINDS:
                return Issue(f"no kind of key is named {quoted(name)}", f"The kinds are {', '.join(KINDS)}.")
            case ("agent.capabilities", str(name)) if issue := self._known.capabilities.check(name):
                if self._known.check_capability(name):
                    return issue
                fix = "Use the rule's `capability` key, which knows what a `*` covers."
                return Issue(f"`agent.capabilities` has {quoted(name)} only as a pattern with `*`", fix)
        return None

    def _of_text(self, subject: Expression, scope: Scope, test: str, text: str) -> Issue | None:
        """Checks the text in `subject == text`, `subject.startsWith(text)` and their like."""
        if test == "matches" and (issue := check_regex(text)):
            return issue
        match subject:
            case Apply(function, (inner,)) if function in _CASE_CHANGES:
                return self._of_changed_case(function, inner, scope, test, text)
            case Apply("trim" | "string", (inner,)):
                return self._of_text(inner, scope, test, text)
        path = field_path(subject, scope)
        if path is None or not text:
            return None
        if path == ("agent.capabilities", None) and test == EQUALS:
            return self._of_field(("agent.capabilities", text))
        variable = str(path[0])
        if variable in _NEED_A_PROTOCOL and (issue := self._traffic.check_protocol(variable)):
            return issue
        if test != "matches" and _is_glob(path, test, text):
            fix = "Use a pattern under `match`, or `startsWith`, `endsWith` or `matches` without the `*`."
            return Issue(f"`*` in {quoted(text)} is no wildcard in a condition", fix)
        if (values := self._all_values.get(path)) is not None:
            return _of_choice(path, test, text, values)
        if variable in self._names:
            names = self._names[variable]
            pattern = {"startsWith": "{}*", "endsWith": "*{}", "contains": "*{}*"}.get(test)
            return (
                names.check(text)
                if test == EQUALS
                else names.check_glob(pattern.format(text))
                if pattern
                else None
            )
        if variable in _PARTS_OF_NAMES and test == EQUALS and re.search(r", |,/|,refs/|\|", text):
            return Issue(f"{quoted(text)} is one value", choose(text, ()))
        if variable in _PARTS_OF_NAMES and test in (EQUALS, "endsWith") and text.strip() not in (text, ""):
            return Issue(f"{quoted(text)} has a stray space", f"Write {quoted(text.strip())}.")
        start = _LITERAL_START.match(text) if test == "matches" and "|" not in text else None
        if start and (issue := self._of_text(subject, scope, "startsWith", start[1])):
            return issue._replace(cause=f"after the `^` of {quoted(text)}, {issue.cause}")
        if variable == "path":
            return self._of_path(test, text)
        if test not in (EQUALS, "startsWith"):
            return None
        if variable == "host":
            return self._of_host(test, text)
        if variable == "ref":
            return check_ref(text) if test == EQUALS else _of_ref_start(text)
        return self._of_operation(test, text) if variable == "operation" else None

    def _of_changed_case(
        self, function: str, inner: Expression, scope: Scope, test: str, text: str
    ) -> Issue | None:
        change, path = _CASE_CHANGES[function], field_path(inner, scope) or ()
        if test != "matches" and (meant := change(text)) != text and text.isascii():
            return Issue(f"`{function}()` never gives {quoted(text)}", f"Write {quoted(meant)}.")
        if path in self._all_values:
            return _of_choice(path, test, text, [change(value) for value in self._all_values[path]])
        if function != "lowerAscii":
            return None
        if test == "matches" and (issue := check_capitals(text)):
            return issue
        # The other checks compare with names whose own letter case is unknown here.
        has_capitals = any(each.url.path != each.url.path.lower() for each in self._traffic.services.values())
        is_checkable = path in (("tool",), ("ref",), ("host",)) or (path == ("path",) and not has_capitals)
        return self._of_text(inner, scope, test, text) if is_checkable else None

    def _of_path(self, test: str, text: str) -> Issue | None:
        shown, services = quoted(text), self._traffic.services
        if re.search(r"\\\?\w+=" if test == "matches" else r"\?|&\w+=", text):
            return Issue(
                f"`path` has no query, as {shown} does", "Test that apart, as in `query.name == 'x'`."
            )
        if test == "matches":
            return None
        if re.search(r"%(?!2[Ff5])[0-9A-Fa-f]{2}", text):
            return Issue(f"`path` is decoded, and {shown} is not", f"Write {quoted(unquote(text))}.")
        if re.search(r"\{[\w-]+\}|/:[A-Za-z]|<[\w:]+>|^\^|\$$", text):
            return Issue(
                f"{shown} is plain text in a condition", "Put it under `match`, with `{id}` for a segment."
            )
        if test not in (EQUALS, "startsWith"):
            return None
        if not text.startswith("/"):
            meant = "/" + re.sub(r"^\w+://[^/]*/?", "", text.strip())
            return Issue(f"`path` starts with /, and {shown} does not", f"Write {quoted(meant)}.")
        if issue := path_patterns.check_start(text, services):
            return issue
        bases = sorted(unquote(service.url.path) for service in services.values())
        fits = (text.startswith(base) or (test != EQUALS and base.startswith(text)) for base in bases)
        if any(fits) or any(service.hosts for service in services.values()):
            return None
        return Issue(
            f"`path` starts with {quoted(bases[0])}, as the service's url does", "Put that in front."
        )

    def _of_host(self, test: str, text: str) -> Issue | None:
        if text != text.lower() or re.search(r"/|^[^:]*:\d+$", text):
            return Issue(f"`host` is never like {quoted(text)}", "Write the name alone, in lower case.")
        return self._traffic.check_host(text if test == EQUALS else f"{text}*")

    def _of_operation(self, test: str, text: str) -> Issue | None:
        """Checks a text that `operation` is compared with.

        Unlike `match`, a condition sees only the whole name.
        """
        pattern = text if test == EQUALS else f"{text}*"
        kinds = self._traffic.kinds_of(pattern)
        if not kinds:
            return self._traffic.check_operation(pattern)
        starts_a_type = test != EQUALS and any(each.startswith(text) for each in GRAPHQL_TYPES)
        if "." in text or starts_a_type or any(kind.protocol != "graphql" for kind in kinds):
            return None
        meant = f"operation.startsWith('{text}.')" if text in GRAPHQL_TYPES else f"mutation.{text}"
        cause = f"`operation` has the type and the field, so it never {_verb(test)} {quoted(text)}"
        return Issue(cause, f"Write it like {quoted(meant)}.")


def _of_choice(path: FieldPath, test: str, text: str, values: Collection[str]) -> Issue | None:
    if any(TEXT_TESTS[test](value, text) for value in values):
        return None
    return Issue(f"{_written(path)} never {_verb(test)} {quoted(text)}", choose(text, values))


def _of_ref_start(text: str) -> Issue | None:
    if "refs/heads/".startswith(text) or "refs/tags/".startswith(text):
        return None
    issue = check_ref(f"{text}*")
    return issue and Issue(f"no branch or tag starts with {quoted(text)}", issue.fix.replace("*`", "`"))


def _is_glob(path: FieldPath, test: str, text: str) -> bool:
    if path[0] in UNTYPED_VARIABLES:  # there, `*`, `s3:*` and `rm -rf *` are values of their own
        shape = r"\*[\w.@/-]+" if test == "endsWith" else r"[\w./-]*[\w/-]\*+"
        return test != "contains" and bool(re.fullmatch(shape, text))
    return path[0] in _PARTS_OF_NAMES and "*" in text and (text != "*" or test == EQUALS)


def _is_text(path: FieldPath | None) -> bool:
    match path:
        case (str(name),):
            return name in VARIABLES and VARIABLES[name].type == "string"
        case ("query" | "headers", _):
            return True
    return False


def _written(path: FieldPath | None) -> str:
    return quoted(".".join("*" if step is None else str(step) for step in path or ()))


def _verb(test: str) -> str:
    return {EQUALS: "equals", "startsWith": "starts with", "endsWith": "ends with"}.get(test, test)
