"""The stored documents as the rules read and repair them, before anything else has opened them."""

import glob
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple, TypeVar

import msgspec

from gateway.config.settings import Settings
from gateway.errors import StartupError
from gateway.identity.entities import Key
from gateway.storage.store import Address, Documents, StoredDocument
from gateway.util.secrecy import REDACTED

T = TypeVar("T")


class Repair(NamedTuple):
    kind: str
    id: str
    result: str


@dataclass
class ConfigKeys:
    """The keys that lie outside the store: config agents' tokens and the admin's. Ids depend on its salt."""

    declared: list[Key] = field(default_factory=list)
    init_key_made_at: datetime | None = None
    salt_may_differ: bool = False  # from the one behind the ids in the log
    last_uses: dict[tuple[str, str], dict[str, str]] = field(default_factory=dict)  # by holder, then by id


class StoredState:
    """The stored documents, with the repairs made so far.

    The store changes only when `writes` is committed.
    """

    def __init__(self, documents: Documents, settings: Settings, origin: str) -> None:
        self.settings = settings
        self.origin = origin
        self.was_empty = not documents
        self.config_keys = ConfigKeys()
        self.writes: dict[Address, StoredDocument | None] = {}
        self.repairs: list[Repair] = []
        self.losses: list[Repair] = []
        self._keys_by_id: dict[str, dict[str, str]] = {}
        self._collections: defaultdict[str, dict[str, StoredDocument]] = defaultdict(dict)
        for address, document in documents.items():
            if document:
                self._collections[address.collection][address.key] = document

    def keys(self, collection: str) -> list[str]:
        return list(self._collections[collection])

    def documents_of(self, collection: str) -> Documents:
        return {Address(collection, key): each for key, each in self._collections[collection].items()}

    def get(self, collection: str, key: str, type: type[T]) -> T | None:
        document = self._collections[collection].get(key)
        try:
            return msgspec.json.decode(document.json, type=type) if document else None
        except msgspec.DecodeError as error:
            raise StartupError(
                f"The stored state was left as it is, because {key!r} in {collection} cannot be read: "
                f"{error}."
            ) from None

    def items(self, collection: str, type: type[T]) -> list[tuple[str, T]]:
        pairs = ((key, self.get(collection, key, type)) for key in self.keys(collection))
        return [(key, value) for key, value in pairs if value is not None]

    def key_by_id(self, collection: str, *path: str) -> dict[str, str]:
        """Maps the id at `path` in each document to the document's key, as they were at the first call."""
        if collection not in self._keys_by_id:
            self._keys_by_id[collection] = {
                str(reduce(getitem, path, value)): key for key, value in self.items(collection, dict)
            }
        return self._keys_by_id[collection]

    def put(self, collection: str, key: str, value: Any) -> None:
        """Writes a document, with the format version of the one that it replaces."""
        earlier = self._collections[collection].get(key)
        document = StoredDocument(earlier.version if earlier else 1, msgspec.json.encode(value).decode())
        self._collections[collection][key] = self.writes[Address(collection, key)] = document

    def delete(self, collection: str, key: str) -> None:
        del self._collections[collection][key]
        self.writes[Address(collection, key)] = None

    def repaired(self, kind: str, id: str, result: str) -> None:
        """Notes that the store was behind the log, and how that was put right."""
        self.repairs.append(Repair(kind, id, result))

    def lost(self, kind: str, id: str, result: str) -> None:
        """Notes that the store lacks something that the log cannot give back, and that allows nothing."""
        self.losses.append(Repair(kind, id, result))


def unmasked(logged: str, names: Iterable[str]) -> str:
    """The one name that the log would have masked so, or else the logged text.

    The log masks a secret wherever it occurs, and a secret that is a common word can be part of a name.
    """
    if REDACTED not in logged:
        return logged
    pattern = "?*".join(map(glob.escape, logged.split(REDACTED)))  # a glob never backtracks across stars
    matches = {name for name in names if fnmatchcase(name, pattern)}
    return matches.pop() if len(matches) == 1 else logged


def agent_named(state: StoredState, logged: str) -> str:
    if REDACTED not in logged:
        return logged
    return unmasked(logged, [*state.settings.agents, *state.keys("agents")])


def time_of_id(id: str) -> datetime:
    """When one of the gateway's ids was made. They are version 7 UUIDs, which begin with the millisecond."""
    return datetime.fromtimestamp(int(id[:13].replace("-", ""), 16) / 1000, UTC)
