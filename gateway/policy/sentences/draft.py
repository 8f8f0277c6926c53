"""Reads from a request all that its sentence needs. It uses no secret, so a worker can do it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cached_property

import msgspec

from gateway.policy.action import Action
from gateway.policy.findings import Finding, LoadedRule
from gateway.policy.operation import Operation
from gateway.policy.policy import Policy
from gateway.policy.readers.grpc import GrpcMethod
from gateway.policy.request import Request
from gateway.policy.rules import Lookup, MessageFormat, Rule, Wording, listed
from gateway.policy.sentences import patterns
from gateway.policy.sentences.commits import MAX_PACK, PackedCommit, commits_in
from gateway.policy.sentences.fields import VARIABLES, Doubt, RequestFields, excerpt, form_name
from gateway.policy.sentences.pushes import Push, push_of
from gateway.policy.sentences.sentence import MessagePart
from gateway.policy.sentences.template import Field, fields_of, parse, parse_field

MAX_DESCRIBED = 6  # operations of a batch; the others are counted
MAX_RULES = 3  # whose summaries are given for one operation


class Candidate(msgspec.Struct, frozen=True):
    """A wording that is for this call, with the request's values for it and for the rule's look-ups."""

    template: str
    values: dict[Field, object]
    doubt: tuple[Field, Doubt] | None = None  # about a field that decides whether it is for this call


class Clause(msgspec.Struct, frozen=True, kw_only=True):
    """What one rule has to say about one operation."""

    rule: str
    candidates: tuple[Candidate, ...]
    lookups: dict[str, Lookup] = {}
    decimals: dict[str, int] = {}
    base_path: str = ""


class Step(msgspec.Struct, frozen=True):
    """One operation of the request, or all of a request that has none."""

    words: tuple[str, ...]  # that name the operation
    clauses: tuple[Clause, ...]
    push: Push | None


class Draft(msgspec.Struct, frozen=True, kw_only=True):
    steps: tuple[Step, ...] = ()
    others: int = 0  # operations that have no step
    others_asking: int = 0  # those of them that the verdict is about too
    message: tuple[MessagePart, ...] = ()
    covers: tuple[str, ...] = ()  # the fields that the message shows
    texts: tuple[Field, ...] = ()  # those that it shows as text, so that a sentence needs only their start
    warnings: tuple[str, ...] = ()


def draft_of(policy: Policy, action: Action, deciding: Sequence[str]) -> Draft:
    """`deciding` names the rules that gave the verdict, the most relevant first. Raises Unreadable."""
    return _Drafter(policy, Request(action, policy.body_limit), deciding).draft()


def wordings_of(rule: Rule) -> tuple[Wording, ...]:
    written = rule.summary if isinstance(rule.summary, tuple) else filter(None, [rule.summary])
    return tuple(Wording(say=each) if isinstance(each, str) else each for each in written)


def lookups_of(rule: Rule) -> dict[str, Lookup]:
    written = (rule.lookups or {}).items()
    return {name: Lookup(get=each) if isinstance(each, str) else each for name, each in written}


def _usual_wording(operation: Operation, by_default: bool) -> str | None:
    """Gives the words for an operation that no summary describes.

    Most keep the plain wording, which names the operation as a rule does, and which programs may match.
    """
    if operation.name == "push" and operation.ref:
        return "{push}"
    if not by_default:
        return None
    if isinstance(operation, GrpcMethod):
        return "Call the gRPC method {operation | name} of {service}"
    if operation.name == "websocket":
        return "Open a WebSocket to {service} at {path | name}"
    return None


class _Drafter:
    def __init__(self, policy: Policy, request: Request, deciding: Sequence[str]) -> None:
        self._policy = policy
        self._request = request
        self._deciding = list(deciding)
        self._fields = RequestFields(request)
        self._message: list[MessagePart] = []
        self._covers: list[str] = []
        self._texts: list[Field] = []
        self._as_read: dict[Field, str] = {}  # the text of a message's fields, each link as its target
        self._mail: dict[str, object] = {}
        self._read_as_message: set[tuple[Field, int]] = set()
        self._warnings: list[str] = []

    def draft(self) -> Draft:
        request = self._request
        findings = self._findings()
        paths = {path.replace("%2F", "/").rstrip("/") for path in request.paths}
        if len(paths) > 1 or len(request.methods) > 1:
            warning = "Servers differ on the path or the method of this request, so no sentence describes it."
            is_described = any(each.rule.summary for finding in findings for each in finding.applied)
            return Draft(warnings=(warning,) * is_described)
        asked = self._by_urgency([each for each in findings if self._deciding_in(each)])
        steps = tuple(self._step(each) for each in asked[:MAX_DESCRIBED])
        if self._fields.is_mislabelled:
            self._warnings.append(
                "The body is JSON, but its Content-Type says otherwise, so the server may not read it."
            )
        return Draft(
            steps=steps,
            others=len(findings) - len(steps),
            others_asking=len(asked) - len(steps),
            message=tuple(self._message),
            covers=tuple(self._covers),
            texts=tuple(self._texts),
            warnings=tuple(self._warnings),
        )

    def _findings(self) -> list[Finding]:
        """Gives one finding for each operation, with the rules that apply to any reading of it."""
        operations = self._policy.operations(self._request)
        merged: dict[int, Finding] = {}
        findings = self._policy.examine(self._request, operations)
        for at, finding in enumerate(findings):
            key = at % (len(findings) // len(self._request.paths)) if operations else 0
            rules = merged.setdefault(key, Finding(finding.view)).applied
            rules += [each for each in (*finding.applied, *dict(finding.failed)) if each not in rules]
        return list(merged.values())

    def _deciding_in(self, finding: Finding) -> list[LoadedRule]:
        by_name = {each.name: each for each in finding.applied}
        return [by_name[name] for name in self._deciding if name in by_name]

    def _by_urgency(self, findings: list[Finding]) -> list[Finding]:
        """Puts one of each kind first, so that many of one kind cannot push another out of sight."""
        seen: Counter[object] = Counter()
        ranked = []
        for finding in sorted(findings, key=lambda each: (-each.risk.score, not each.view.operation.deletes)):
            operation, rules = finding.view.operation, [each.name for each in self._deciding_in(finding)]
            change = operation.arguments.get("change") if operation.ref else None
            kind = (operation.name, operation.tool, change, *operation.ref.split("/")[:2], *rules)
            ranked.append((seen[kind], finding))
            seen[kind] += 1
        return [finding for _, finding in sorted(ranked, key=lambda each: each[0])]

    def _step(self, finding: Finding) -> Step:
        operation, deciding = finding.view.operation, self._deciding_in(finding)
        is_push = operation.name == "push" and bool(operation.ref)
        push = push_of(operation, self._commits) if is_push else None
        clauses = [each for rule in deciding if (each := self._clause(rule, finding, push))]
        if not clauses:
            describing = (each for each in finding.applied if each.rule.decision is None)
            clauses = [each for rule in describing if (each := self._clause(rule, finding, push))][:1]
        by_default = all(each.name.startswith("default:") for each in deciding)
        if not clauses and (usual := _usual_wording(operation, by_default)):
            values = self._values([usual], operation, {}, push)
            clauses = [Clause(rule=deciding[0].name, candidates=(Candidate(usual, values),))]
        if len(deciding) > 1 and any(each.rule.summary for each in deciding):
            said = {each.rule for each in clauses[:MAX_RULES]}
            self._warnings += [
                f"The rule `{rule.name}` applies too: {rule.reason.rstrip('.')}."
                for rule in deciding
                if rule.name not in said
            ]
        words = tuple(str(excerpt(each)) for each in operation.words)
        return Step(words, tuple(clauses[:MAX_RULES]), push)

    @cached_property
    def _commits(self) -> dict[str, PackedCommit]:
        body = self._request.start(MAX_PACK)
        return commits_in(body, 64 if b"object-format=sha256" in body[:1024] else 40)

    def _clause(self, loaded: LoadedRule, finding: Finding, push: Push | None) -> Clause | None:
        rule, operation = loaded.rule, finding.view.operation
        for name, format in self._message_fields(rule).items():
            self._read_message(parse_field(name), format, operation)
        lookups, candidates = lookups_of(rule), []
        for wording, parts in self._wordings_for(loaded, finding):
            applies, doubt = self._applies(wording, operation, parts)
            if applies:
                targets = [text for each in lookups.values() for text in each.templates.values()]
                candidates.append(
                    Candidate(
                        wording.say, self._values([wording.say, *targets], operation, parts, push), doubt
                    )
                )
        if not candidates:
            return None
        decimals = {code.upper(): places for code, places in (rule.decimals or {}).items()}
        return Clause(
            rule=rule.name,
            candidates=tuple(candidates),
            lookups=lookups,
            decimals=decimals,
            base_path=loaded.base_path,
        )

    def _wordings_for(self, loaded: LoadedRule, finding: Finding) -> Iterator[tuple[Wording, dict[str, str]]]:
        """Yields the wordings whose `for` names this call, each with the named parts of the path."""
        view, base = finding.view, loaded.base_path
        path = view.path.removeprefix(base) if view.path.startswith(f"{base}/") else view.path
        matched = (patterns.path_parts(each, view.path) for each in listed(loaded.rule.match.path))
        of_rule = next((each for each in matched if each is not None), {})
        for wording in wordings_of(loaded.rule):
            found = (
                patterns.call_parts(each, view.method, path, view.operation) for each in listed(wording.calls)
            )
            parts = next((each for each in found if each is not None), None) if wording.calls else {}
            if parts is not None:
                yield wording, of_rule | parts

    def _applies(
        self, wording: Wording, operation: Operation, parts: dict[str, str]
    ) -> tuple[bool, tuple[Field, Doubt] | None]:
        for name, pattern in (
            *(wording.having or {}).items(),
            *((each, None) for each in listed(wording.without)),
        ):
            value = self._fields.read(field := parse_field(name), operation, parts)
            if isinstance(value, Doubt):
                return True, (field, value)
            text = str(value).lower() if isinstance(value, bool) else str(excerpt(value))
            if (value is not None) if pattern is None else (value is None or not fnmatchcase(text, pattern)):
                return False, None
        return True, None

    def _values(
        self, templates: Sequence[str], operation: Operation, parts: dict[str, str], push: Push | None
    ) -> dict[Field, object]:
        values: dict[Field, object] = {}
        for at, text in enumerate(templates):
            for field in fields_of(parse(text, brackets=not at)):
                if field[0] == "push":
                    values[field] = getattr(push, field[1], None) if field[1:] else push
                elif field[0] == "mail":
                    values[field] = excerpt(self._mail.get(field[1]))
                elif field in self._as_read:
                    values[field] = excerpt(self._as_read[field])
                elif field[0] in VARIABLES:
                    values[field] = excerpt(self._fields.read(field, operation, parts))
        return values

    def _message_fields(self, rule: Rule) -> dict[str, MessageFormat]:
        """A rule may name both the whole body and fields of it. A body that is plain text has no fields."""
        named = rule.message or {}
        # The preamble of a multipart body, which servers skip, could pose as the message.
        if "body" in named and self._fields.is_multipart:
            self._warnings.append("The message is not shown, because it lies in a multipart body.")
        elif "body" in named and isinstance(self._fields.body, str):
            return {"body": named["body"]}
        return {name: format for name, format in named.items() if name != "body"}

    def _read_message(self, field: Field, format: MessageFormat, operation: Operation) -> None:
        from gateway.policy.sentences.messages import MAX_PARTS, read_message

        key = field, id(operation) if field[0] == "arguments" else 0
        if key in self._read_as_message or len(self._message) > MAX_PARTS:
            return
        self._read_as_message.add(key)
        value = self._fields.read(field, operation, {})
        if value is None:
            return
        try:
            if isinstance(value, Doubt):
                raise ValueError(f"it {value.cause}")
            parts, mail = read_message(next(key for key in field[::-1] if key != "*"), value, format)
        except ValueError as problem:
            cause = str(problem) if str(problem).startswith("it") else "it is malformed"
            self._warnings.append(f"`{'.'.join(field)}` is not shown as a message, because {cause}.")
            if format == "mail":
                self._mail = dict.fromkeys(VARIABLES["mail"] or (), Doubt("is in a mail that cannot be read"))
            return
        if mail and self._mail:
            mail = dict.fromkeys(mail, Doubt("is in more than one mail"))
        self._message += parts
        self._mail = mail or self._mail
        if format != "line":
            self._texts.append(field)
        if field[0] in ("body", "params"):
            self._covers.append(form_name(field))
            if format in ("mrkdwn", "markdown", "html"):
                self._as_read[field] = "".join(each.link or each.text for each in parts[0].spans)
