"""A YAML file as a typed value that still knows the line of each key."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from gateway.config.nodes import Node, line_of, parse_yaml
from gateway.config.problems import ConfigError, Problem, Where
from gateway.config.reader import SettingsReader
from gateway.config.text import read_text

__all__ = ["ConfigError", "Document", "Problem", "load_document", "parse_document", "read_text"]

MAX_DOCUMENT_BYTES = 4 * 1024**2

T = TypeVar("T")


@dataclass(frozen=True)
class Document(Generic[T]):
    path: Path
    value: T
    root: Node = field(repr=False)

    def problem(self, where: Where, message: str, suggestion: str | None = None) -> Problem:
        return Problem(self.path, line_of(self.root, where), where, message, suggestion)


def load_document(path: Path, kind: type[T]) -> Document[T]:
    """Raises ConfigError with every problem of the file."""
    try:
        text = read_text(path, MAX_DOCUMENT_BYTES)
    except ValueError as error:
        raise ConfigError([Problem(path, None, (), str(error))]) from None
    return parse_document(path, text, kind)


def parse_document(path: Path, text: str, kind: type[T]) -> Document[T]:
    """As `load_document`, for text that has been read from `path` already."""
    root, duplicates = parse_yaml(path, text)
    reader = SettingsReader(path, root)
    value = reader.read(root, kind)
    if duplicates or reader.problems:
        raise ConfigError(duplicates + reader.problems)
    return Document(path, value, root)
