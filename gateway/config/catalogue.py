"""The services and packs that ship with the gateway.

An *entry* is one file in `gateway/catalogue/`: the settings of a service, and where they come from. A *pack*
is one file of rules in `policies/`. A file is parsed only when its name is asked for.
"""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from gateway.config.documents import Document, load_document
from gateway.config.nodes import Mapping, Node, Scalar, Sequence
from gateway.config.values import Section

_PACKAGE = Path(__file__).parents[1]
ENTRIES_FOLDER = _PACKAGE / "catalogue"
# A wheel has the packs inside the package, and a checkout has them beside it.
PACKS_FOLDER = _PACKAGE / "packs" if (_PACKAGE / "packs").exists() else _PACKAGE.parent / "policies"

Category = Literal[
    "models",
    "code",
    "trackers",
    "chat",
    "mail",
    "payments",
    "clouds",
    "search",
    "monitoring",
    "data",
    "other",
]
_SECRET_VARIABLES = re.compile(r"\{env: \[?([\w, ]+)")


class NeededValue(Section, kw_only=True):
    """A value that only the user knows, such as a site or a region. It fills `{name}` in the entry."""

    about: str
    """What the value is. It continues the words "needs ...", as in "your site's name, as in
    NAME.example.com".
    """
    example: str
    """A value to show in advice."""
    default: str | None = None
    """The value to use if the user gives none."""
    choices: tuple[str, ...] = ()
    """The only values that are accepted, in place of `pattern`."""
    pattern: str = "[A-Za-z0-9][A-Za-z0-9-]{0,62}"
    """A regular expression for the value. The default admits one label of a host name, so that a value cannot
    lead the key to another domain.
    """
    variable: str | None = None
    """The variable in which the service's own tools read the value, and where `gateway add` looks for it."""

    def accepts(self, value: str) -> bool:
        return value in self.choices if self.choices else re.fullmatch(self.pattern, value) is not None


class Proof(Section, kw_only=True):
    """The SDK whose request through the gateway was found equal to the one that it sends directly.

    A proof covers one call of one SDK against a mock, and says nothing of the live service.
    """

    sdk: str
    """The package's name."""
    registry: Literal["pypi", "npm", "go", "debian"] = "pypi"
    """Where the package is published."""


class Entry(Section, kw_only=True):
    """An entry is one file, `gateway/catalogue/NAME.yaml`, and `github.yaml` is a good one to copy.

    The Helm chart reads the same files.

    Its pack is `policies/NAME.yaml`, with cases in `policies/cases/NAME.yaml`. Each rule's name starts with
    `NAME-`, and each rule matches `service: NAME` and has a case. Users' configs name these rules, so a
    released rule keeps its name.
    """

    version: Literal[1] = 1
    """The version of the file's format."""
    title: str
    """The service's name, as people write it."""
    category: Category
    """The group under which the entry is listed."""
    source: str
    """The SDK or API description that the facts were read from."""
    proven: Proof | None = None
    """Set this only together with a proof in `tests/catalogue/sdks/calls.py`, which `make catalogue
    ARGS=NAME` runs.
    """
    note: str | None = None
    """What a user must know. `gateway add` and the page of services show it."""
    first_call: str | None = None
    """The arguments of curl for a call that costs nothing."""
    own_login: bool = False
    """Whether its tools can sign in with a subscription, which `auth: {type: client}` keeps."""
    needs: dict[str, NeededValue] = {}  # noqa: RUF012 - msgspec copies it
    """The values that the user gives under `with`, by name."""
    without_use: tuple[Literal["variables", "pack"], ...] = ()
    """What a service with no `use` gets, for configs that are older than the catalogue. With `variables`, it
    gets the entry's variables if it has this URL. With `pack`, `gateway init` and the chart give it a copy of
    the pack if it has this name.
    """
    if_set: tuple[str, ...] = ()
    """Keys of its auth that only some users have. Each is left out unless its variable is set."""
    service: dict[str, Any]
    """A service as in the config, except that a secret's `env` may list several variables. The first one that
    is set counts.
    """


def entry_names() -> list[str]:
    return _names_in(ENTRIES_FOLDER)


def pack_names() -> list[str]:
    return _names_in(PACKS_FOLDER)


def _names_in(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.iterdir() if path.suffix == ".yaml")


def shipped_file(folder: Path, name: str) -> Path | None:
    """Gives the file of this name in one of the folders above, or None. The name may be any text."""
    path = folder / f"{name}.yaml"
    return path if re.fullmatch(r"[a-z0-9][a-z0-9-]{0,63}", name) and path.is_file() else None


def load_entry(name: str) -> Entry:
    """Gives the entry, or raises KeyError."""
    return _document(name).value


def written_service(name: str) -> Mapping:
    """Gives the entry's `service` as YAML, which the caller must not change. Raises KeyError."""
    root = _document(name).root
    assert isinstance(root, Mapping)
    service = root.values["service"]
    assert isinstance(service, Mapping)
    return service


@functools.cache
def _document(name: str) -> Document[Entry]:
    if (path := shipped_file(ENTRIES_FOLDER, name)) is None:
        raise KeyError(name)
    return load_document(path, Entry)


def key_variables() -> dict[str, tuple[str, ...]]:
    """Gives, for every entry, the variables that its secrets are read from. It parses no YAML."""
    return {
        name: tuple(dict.fromkeys(re.findall(r"\w+", " ".join(_SECRET_VARIABLES.findall(text)))))
        for name, text in _texts().items()
    }


def entries_without_use(what: Literal["variables", "pack"]) -> list[str]:
    """Gives the names of the entries that give this to a service with no `use`."""
    marked = (name for name, text in _texts().items() if "\nwithout_use:" in text)
    return [name for name in marked if what in load_entry(name).without_use]


@functools.cache
def _texts() -> dict[str, str]:
    return {name: (ENTRIES_FOLDER / f"{name}.yaml").read_text("utf-8") for name in entry_names()}


def secret_variables(node: Node) -> Iterator[tuple[str, ...]]:
    """Yields, for each secret in this part of an entry, its variables in the order in which they count."""
    if isinstance(node, Sequence):
        for item in node.items:
            yield from secret_variables(item)
    elif isinstance(node, Mapping):
        if variables := variables_of(node):
            yield variables
        else:
            for value in node.values.values():
                yield from secret_variables(value)


def variables_of(node: Mapping) -> tuple[str, ...]:
    """Gives the variables that `{env: NAME}` or `{env: [NAME, OTHER]}` names, and none for anything else."""
    written = node.values.get("env")
    items = written.items if isinstance(written, Sequence) else [written]
    return tuple(item.text for item in items if isinstance(item, Scalar))
