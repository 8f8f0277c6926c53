"""YAML as a bounded tree whose nodes know their line, and whose scalars are still text.

The type of the field decides what a scalar means, so `no`, `010` and `1.10` stay as written in a text field.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from gateway.config.problems import ConfigError, Problem, Where

MAX_DEPTH = 64
MAX_NODES = 500_000  # with every alias written out

YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TEXT_TAG = "tag:yaml.org,2002:str"
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?")


@dataclass(slots=True)
class Scalar:
    line: int
    text: str
    quoted: bool = False

    def plain(self) -> object:
        """Gives the Python value that YAML 1.2 reads this as."""
        if self.quoted:
            return self.text
        word = self.text.lower()
        if word in ("", "~", "null"):
            return None
        if word in ("true", "false"):
            return word == "true"
        if _INTEGER.fullmatch(word):
            return int(word)
        return float(word) if len(word) < 40 and _FLOAT.fullmatch(word) else self.text


@dataclass(slots=True)
class Sequence:
    line: int
    items: list["Node"] = field(default_factory=list)

    def plain(self) -> object:
        return [item.plain() for item in self.items]


@dataclass(slots=True)
class Mapping:
    line: int
    values: dict[str, "Node"] = field(default_factory=dict)
    key_lines: dict[str, int] = field(default_factory=dict)

    def plain(self) -> object:
        return {key: value.plain() for key, value in self.values.items()}


Node = Scalar | Sequence | Mapping


def is_null(node: Node) -> bool:
    return isinstance(node, Scalar) and node.plain() is None


def line_of(root: Node, where: Where) -> int:
    """The line of that key, or of the nearest one above it that was written."""
    node, line = root, root.line
    for step in where:
        if isinstance(node, Mapping) and isinstance(step, str) and step in node.values:
            line, node = node.key_lines[step], node.values[step]
        elif isinstance(node, Sequence) and isinstance(step, int) and step < len(node.items):
            node = node.items[step]
            line = node.line
        else:
            break
    return line


def parse_yaml(file: Path, text: str) -> tuple[Node, list[Problem]]:
    """The tree and its duplicate keys. Raises ConfigError if there is no tree to be had."""
    try:
        composer = _Composer(file, yaml.parse(text, YAML_LOADER))
        return composer.document(), composer.problems
    except yaml.YAMLError as error:
        raise ConfigError([syntax_problem(file, text, error)]) from None


def syntax_problem(file: Path, text: str, error: yaml.YAMLError) -> Problem:
    """Describes a syntax error without the parser's own text, which quotes a line that may hold a secret."""
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        control = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else None
        return Problem(file, line, (), "this is not valid YAML: it holds a control character", "Remove it.")
    lines = text.split("\n")
    number = min(error.problem_mark.line + 1, len(lines))
    written = lines[number - 1]
    if "\t" in written[: len(written) - len(written.lstrip())]:
        advice = "Indent with spaces, not tabs."
    elif odd := [n for n, line in enumerate(lines[:number], 1) if "\xa0" in line.partition("#")[0]]:
        advice = f"Line {odd[-1]} holds a no-break space; type a plain space in its place."
    elif written.startswith("```"):
        advice = "Remove the ``` lines that were copied with it."
    elif re.search(r"[:\[,-] *\*", written):
        advice = 'Put a value that starts with * in quotes, as in "*.example.com".'
    elif error.context_mark and error.context_mark.line + 1 != number:
        advice = (
            f"Check the indentation, quotes and brackets from line {error.context_mark.line + 1} to here."
        )
    else:
        advice = "Check the indentation, and put quotes around a value that holds `: `, `#` or brackets."
    return Problem(file, number, (), f"this is not valid YAML: {error.problem}", advice)


class _Composer:
    def __init__(self, file: Path, events: Iterator[yaml.Event]) -> None:
        self.problems: list[Problem] = []
        self._file = file
        self._events = events
        self._anchors: dict[str, tuple[Node, int, int]] = {}  # the node, its size and its height
        self._count = 0
        self._deepest = 0

    def document(self) -> Node:
        root: Node = Scalar(1, "")
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(next(self._events), ())
                if is_null(root):
                    root = node
                elif not is_null(node):
                    raise self._refusal(node.line, "the file holds a second document", "Remove the `---`.")
        return root

    def _node(self, event: yaml.Event, where: Where) -> Node:
        assert isinstance(event, yaml.NodeEvent) and event.start_mark
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refusal(
                    line, "this alias has no anchor above it", "Quote a value that starts with *."
                )
            node, size, height = self._anchors[event.anchor]
            self._grow(line, size, len(where) + height)
            return node
        count_before, deepest_before, self._deepest = self._count, self._deepest, 0
        self._grow(line, 1, len(where))
        node = self._written(event, line, where)
        if event.anchor:
            self._anchors[event.anchor] = node, self._count - count_before, self._deepest - len(where)
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _written(self, event: yaml.NodeEvent, line: int, where: Where) -> Node:
        tag = getattr(event, "tag", None)
        if isinstance(event, yaml.ScalarEvent) and tag in (None, _TEXT_TAG):
            return Scalar(line, event.value, quoted=bool(event.style or tag))
        if tag:
            raise self._refusal(line, "YAML tags are not supported", "Quote a value that starts with !.")
        if isinstance(event, yaml.MappingStartEvent):
            return self._mapping(line, where)
        sequence = Sequence(line)
        while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
            sequence.items.append(self._node(item, (*where, len(sequence.items))))
        return sequence

    def _mapping(self, line: int, where: Where) -> Mapping:
        mapping = Mapping(line)
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._node(event, (*where, "?"))
            if not isinstance(key, Scalar):
                raise self._refusal(key.line, "a key must be plain text", "Quote a value that starts with {.")
            value = self._node(next(self._events), (*where, key.text))
            if key.text in mapping.values:
                message = f"this key is already set on line {mapping.key_lines[key.text]}"
                self.problems.append(Problem(self._file, key.line, (*where, key.text), message, "Keep one."))
            else:
                mapping.values[key.text], mapping.key_lines[key.text] = value, key.line
        if merged := mapping.values.pop("<<", None):
            self._merge(mapping, merged, mapping.key_lines.pop("<<"))
        return mapping

    def _merge(self, mapping: Mapping, merged: Node, line: int) -> None:
        for source in merged.items if isinstance(merged, Sequence) else [merged]:
            if not isinstance(source, Mapping):
                raise self._refusal(line, "`<<` merges only mappings", "Write it as `<<: *name`.")
            mapping.values = source.values | mapping.values
            mapping.key_lines = source.key_lines | mapping.key_lines

    def _grow(self, line: int, nodes: int, depth: int) -> None:
        self._count += nodes
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._refusal(line, f"the file is nested more than {MAX_DEPTH} levels deep", "Flatten it.")
        if self._count > MAX_NODES:
            message = f"the file holds more than {MAX_NODES:,} values, with its aliases written out"
            raise self._refusal(line, message, "Use fewer aliases, or split the file.")

    def _refusal(self, line: int, message: str, suggestion: str) -> ConfigError:
        return ConfigError([*self.problems, Problem(self._file, line, (), message, suggestion)])
