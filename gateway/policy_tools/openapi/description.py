"""Reads an API description of any shape without failing on it: a part of the wrong type counts as absent."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import yaml

from gateway.config.nodes import YAML_LOADER, syntax_problem
from gateway.config.problems import ConfigError
from gateway.config.text import read_text
from gateway.errors import StartupError

MAX_BYTES = 128 * 1024**2
MAX_DEPTH = 200
MAX_OPERATIONS = 50_000
MAX_REFERENCES = 32  # in a row
MAX_MERGED_KEYS = 1_000_000
MAX_TEXT = 2000
METHODS = ("get", "head", "post", "put", "patch", "delete", "query")


class ApiOperation(NamedTuple):
    method: str  # in capitals
    path: str  # as the description has it
    details: dict[str, Any]
    servers: list[Any]  # its own or its path's, if it has any


class Description:
    """One file. Raises StartupError, with the cause, for a file that is no description."""

    def __init__(self, path: Path) -> None:
        try:
            self.root = _parsed(path, read_text(path, MAX_BYTES))
        except ValueError as error:
            raise StartupError(f"{path}: {error}.") from None
        self.is_swagger = text_of(self.root.get("swagger")).startswith("2")
        if not (self.is_swagger or text_of(self.root.get("openapi")).startswith("3")):
            raise StartupError(
                f"{path} has no `openapi: 3.x` or `swagger: 2.0`, so it is no API description."
            )
        self.unresolved: set[str] = set()  # references that lead to other files, or nowhere
        self.operations: list[ApiOperation] = []
        for operation in self._operations():
            if len(self.operations) == MAX_OPERATIONS:
                raise StartupError(f"{path} has more than {MAX_OPERATIONS:,} operations.")
            self.operations.append(operation)
        if not self.operations:
            advice = " It refers to other files: bundle them into one first." if self.unresolved else ""
            raise StartupError(f"{path} describes no operation under `paths`.{advice}")

    def resolved(self, value: Any) -> dict[str, Any]:
        """Gives a mapping with its `$ref` followed inside this file, or else an empty one."""
        for _ in range(MAX_REFERENCES):
            if not (reference := text_of(mapping_of(value).get("$ref"))):
                return mapping_of(value)
            value = self.root if reference.startswith("#/") else None
            for step in unquote(reference).split("/")[1:]:
                value = _child(value, step.replace("~1", "/").replace("~0", "~"))
            if value is None:
                self.unresolved.add(reference)
        return {}

    def _operations(self) -> Iterator[ApiOperation]:
        for path, written in mapping_of(self.root.get("paths")).items():
            if path.lower().startswith("x-"):
                continue
            item = self.resolved(written)
            for method in METHODS:
                for holder in (mapping_of(written), item):  # a path may have operations beside its $ref
                    if (details := holder.get(method, holder.get(method.upper()))) is not None:
                        found = self.resolved(details)
                        servers = list_of(found.get("servers")) or list_of(holder.get("servers"))
                        yield ApiOperation(method.upper(), path.strip()[:MAX_TEXT], found, servers)
                        break


def mapping_of(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def list_of(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def text_of(value: Any) -> str:
    return str(value)[:MAX_TEXT].strip() if isinstance(value, str | int | float) else ""


def _child(value: Any, step: str) -> Any:
    with suppress(ValueError, IndexError):
        return value[int(step)] if isinstance(value, list) else mapping_of(value).get(step)
    return None


def _parsed(path: Path, text: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        return mapping_of(json.loads(text, strict=False))
    try:
        events = yaml.parse(text, YAML_LOADER)
        first = next((event for event in events if isinstance(event, yaml.NodeEvent)), None)
        root = mapping_of(_YamlValues(events).value(first, 0)) if first else {}
        if any(isinstance(event, yaml.CollectionStartEvent) for event in events):
            raise ValueError("it holds more than one document")
    except yaml.YAMLError as error:
        raise ConfigError([syntax_problem(path, text, error)]) from None
    return root


class _YamlValues:
    """Builds plain values in which every scalar is text. Tags mean nothing, and an alias is never copied."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, Any] = {}
        self._merged = 0

    def value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._anchors.get(event.anchor or "")
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} levels deep")
        if isinstance(event, yaml.ScalarEvent):
            value: Any = event.value
        else:
            value = []
            while not isinstance(child := next(self._events), yaml.CollectionEndEvent):
                value.append(self.value(child, depth + 1))
            if isinstance(event, yaml.MappingStartEvent):
                value = self._mapping(value)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _mapping(self, items: list[Any]) -> dict[str, Any]:
        mapping = {key: value for key, value in zip(items[::2], items[1::2], strict=True) if type(key) is str}
        if (merged := mapping.pop("<<", None)) is not None:
            for source in map(mapping_of, list_of(merged) or [merged]):
                self._merged += len(source) + len(mapping) + 1
                if self._merged > MAX_MERGED_KEYS:
                    raise ValueError(f"it merges more than {MAX_MERGED_KEYS:,} keys with `<<`")
                mapping = source | mapping
        return mapping
