"""Reads the rule files, and reports every fault with its file and line."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from gateway.config import nodes
from gateway.config.documents import (
    MAX_DOCUMENT_BYTES,
    ConfigError,
    Document,
    Problem,
    parse_document,
    read_text,
)
from gateway.config.problems import Where, suggest
from gateway.config.services import Service
from gateway.config.settings import Settings
from gateway.policy import body_keys
from gateway.policy.conditions import Condition
from gateway.policy.findings import LoadedRule
from gateway.policy.lint.matches import check_match, services_of
from gateway.policy.masks import field_path
from gateway.policy.pack_files import ShippedCondition
from gateway.policy.packs import PackRule, pack_of, rules_for
from gateway.policy.paths import pattern_segments
from gateway.policy.policy import Policy
from gateway.policy.rules import METHODS, RULE_NAME, Rule, RuleFile, listed

MAX_RULES = 10_000
CASES_FOLDER = "cases"
RULE_FILE_ENDINGS = (".yaml", ".yml")


def load_policy(document: Document[Settings], folder: Path | None = None) -> Policy:
    """Gives the rules in `folder`, or in the config's own, with the services' packs.

    Raises ConfigError with all their problems.
    """
    settings = document.value
    folder = folder or settings.policies
    try:
        paths = yaml_files(folder) if folder else []
    except OSError as error:
        message = f"the folder {folder} cannot be read: {error.strerror}"
        raise ConfigError(
            [document.problem(("policies",), message, "Make it, or correct the path.")]
        ) from None
    loader = _Loader()
    for path in paths:
        loader.read(path)
    loader.add_packs(document)
    if len(loader.rules) > MAX_RULES:
        loader.problems.append(document.problem(("policies",), f"there are more than {MAX_RULES} rules"))
    if loader.problems:
        raise ConfigError(loader.problems)
    return Policy(loader.rules.values(), settings.services, settings.limits.judged_body, settings.leaks)


def yaml_files(folder: Path) -> list[Path]:
    """Gives the folder's YAML files by name.

    Hidden ones are left out: editors and Kubernetes keep theirs there.
    """
    found = (path for path in folder.iterdir() if path.suffix.lower() in RULE_FILE_ENDINGS)
    return sorted(path for path in found if not path.name.startswith(".") and not path.is_dir())


def _rule_file(path: Path) -> Document[RuleFile]:
    """Parses one file of rules. Raises ConfigError, also for an empty file.

    An empty file is most likely one whose writing failed, and loading it would lift its denials.
    """
    try:
        text = read_text(path, MAX_DOCUMENT_BYTES)
    except ValueError as error:
        raise ConfigError([Problem(path, None, (), str(error))]) from None
    if not text.strip():
        raise ConfigError([Problem(path, None, (), "the file is empty", "Write `rules: []`, or delete it.")])
    return parse_document(path, text, RuleFile)


class _Loader:
    def __init__(self) -> None:
        self.rules: dict[str, LoadedRule] = {}
        self.problems: list[Problem] = []

    def read(self, path: Path) -> None:
        try:
            document = _rule_file(path)
        except ConfigError as error:
            self.problems += error.problems
            return
        written = document.root.values.get("rules") if isinstance(document.root, nodes.Mapping) else None
        for position, node in enumerate(written.items if isinstance(written, nodes.Sequence) else ()):
            self._add(document, ("rules", position), document.value.rules[position], node)

    def add_packs(self, document: Document[Settings]) -> None:
        """Adds each service's pack, less the rules that a user's rule of the same name replaces for it.

        A rule keeps its name in the pack, unless another could have that too. It is then `service/name`.
        """
        services, own = document.value.services, dict(self.rules)
        users = Counter(map(pack_of, services.values()))
        for name, service in services.items():
            for each in rules_for(document, name, self.problems):
                rival = own.get(each.rule.name)
                if rival and services_of(rival.rule.match, {name: service}):
                    if each.origin.changed:
                        message = f"{rival.source} replaces this rule, so the change has no effect"
                        self.problems.append(document.problem(each.origin.override, message, "Keep one."))
                    continue
                shared = rival or (users[each.origin.pack] > 1 and name != each.origin.pack)
                self._add_from_pack(document, each, f"{name}/{each.rule.name}" if shared else each.rule.name)

    def _add_from_pack(self, document: Document[Settings], each: PackRule, name: str) -> None:
        rule, origin, condition = each.rule, each.origin, None
        faults = [*_empty_lists(each.change.plain()), *_faults(rule)] if each.change else []
        # A pack's sentence may name a part of the path that the changed rule lacks. It is then absent.
        faults = [fault for fault in faults if fault.key[0] not in {"summary", "lookups"} - {*origin.changed}]
        if name in self.rules:
            faults.append(_Fault((), f"{self.rules[name].source} has the name {name} too", "Rename that."))
        try:
            kind = Condition if "when" in origin.changed else ShippedCondition
            condition = None if rule.when is None else kind(rule.when)
        except ValueError as error:
            faults.append(_Fault(("when",), str(error)))
        for fault in faults:
            self.problems.append(document.problem((*origin.override, *fault.key), *fault[1:]))
        named = rule if rule.name == name else replace(rule, name=name)
        self.rules[name] = LoadedRule(named, each.source, condition, origin=origin, base_path=each.base_path)

    def _add(self, document: Document[RuleFile], where: Where, rule: Rule, written: nodes.Node) -> None:
        faults = [*_empty_lists(written.plain()), *_faults(rule)]
        if rule.name in self.rules:
            faults.append(_Fault(("name",), f"{self.rules[rule.name].source} has this name too"))
        condition = None
        try:
            condition = None if rule.when is None else Condition(rule.when)
        except ValueError as error:
            faults.append(_Fault(("when",), str(error)))
        for fault in faults:
            self.problems.append(document.problem((*where, *fault.key), fault.message, fault.advice))
        source = f"{document.path.name}:{written.line}"
        self.rules.setdefault(rule.name, LoadedRule(rule, source, condition, written))


class _Fault(NamedTuple):
    key: tuple[str | int, ...]
    message: str
    advice: str | None = None


def _empty_lists(written: Any) -> Iterator[_Fault]:
    """Yields a fault for an empty `capability` or `approvers`, which reads as "nobody" but lets everybody."""
    if written.get("capability") == []:
        yield _Fault(("capability",), "this list is empty", "Name one, or take the key out to require none.")
    if written.get("mask") == []:
        yield _Fault(("mask",), "this list is empty", "Name a field, or take the key out to mask none.")
    for key in ("approvers", "groups"):
        if written.get("approval", {}).get(key) == []:
            advice = "Name someone, or take the key out to let anyone who may approve do so."
            yield _Fault(("approval", key), "this list is empty", advice)


def _faults(rule: Rule) -> Iterator[_Fault]:
    if not RULE_NAME.fullmatch(rule.name):
        yield _Fault(("name",), "this cannot be a name", "Use up to 100 letters, digits, spaces and . / - _")
    if rule.summary is not None or rule.message:
        from gateway.policy.sentences.checks import faults_of

        yield from (_Fault(*each) for each in faults_of(rule))
    for capability in listed(rule.capability):
        if not re.fullmatch(r"[^\s*]+", capability):
            yield _Fault(("capability",), "a rule requires a capability by its full name, as in db:drop")
    for masked in listed(rule.mask):
        try:
            field_path(masked)
        except ValueError as error:
            yield _Fault(("mask",), str(error))
    for media_type in listed(rule.mask_skips):
        if not re.fullmatch(r"[\w.+-]+/[\w.+*-]+", media_type):
            yield _Fault(("mask_skips",), f"{media_type!r} is not a media type", "Write it like image/*.")
    for field in rule.match.__struct_fields__:
        for pattern in listed(getattr(rule.match, field)):
            if fault := _pattern_fault(field, pattern):
                yield _Fault(("match", field), *fault)


def _pattern_fault(field: str, pattern: str) -> tuple[str, str | None] | None:
    """Catches the patterns that would silently match nothing."""
    if field == "path":
        try:
            pattern_segments(pattern)
        except ValueError as error:
            return str(error), None
    elif re.search(r"[,|]", pattern):
        return f"{pattern!r} is one pattern", "Write several as a list, like [a, b]."
    elif field == "method" and not any(fnmatchcase(known, pattern.upper()) for known in METHODS):
        return f"{pattern!r} is not an HTTP method", suggest(pattern.upper(), METHODS)
    elif field == "host" and "/" in pattern:
        return f"{pattern!r} is not a host", "Write it like api.example.com."
    elif field == "body_key" and not body_keys.KEY.fullmatch(pattern):
        return f"{pattern!r} is not a key", "Write one plain name. Test its place and its value in `when`."
    elif field == "field" and not re.fullmatch(r"@?[\w*?!\[\]-]+(?:\.[\w*?!\[\]-]+)?", pattern):
        return f"{pattern!r} is not a GraphQL field", "Write a name, or parent.name."
    elif field == "ref" and not pattern.startswith(("refs/", "*")):
        return f"{pattern!r} is not a whole ref", f"Write it like refs/heads/{pattern}."
    return None


def why_idle(rule: Rule, services: Mapping[str, Service]) -> str | None:
    """Why a rule can match no request under this config, if so."""
    return next((issue.cause for issue in check_match(rule, services, None) if issue.idle), None)
