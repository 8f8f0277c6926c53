"""Documents of one type, by key, as this gateway last read them."""

from collections.abc import Callable, ItemsView, KeysView, Mapping, ValuesView
from functools import partial
from typing import Generic, TypeVar

import msgspec

from gateway.storage.store import StoredDocument

T = TypeVar("T")


class UnreadableDocumentError(Exception):
    """A stored document is damaged, or comes from a newer release."""


class Collection(Generic[T]):
    """A read-only mapping of keys to documents. Its views are live: copy one before awaiting in a loop."""

    def __init__(self, name: str, type: type[T], version: int) -> None:
        self.name = name
        self._version = version
        self._decoder = msgspec.json.Decoder(type)
        self._values: dict[str, T] = {}
        self._watchers: list[Callable[[str, T | None, T | None], None]] = []
        self.get: Callable[[str], T | None] = self._values.get  # a request makes seven of these calls

    def keys(self) -> KeysView[str]:
        return self._values.keys()

    def values(self) -> ValuesView[T]:
        return self._values.values()

    def items(self) -> ItemsView[str, T]:
        return self._values.items()

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __len__(self) -> int:
        return len(self._values)

    def watch(self, watcher: Callable[[str, T | None, T | None], None]) -> None:
        """Calls `watcher(key, old, new)` after each change, made here or on another gateway."""
        self._watchers.append(watcher)

    def grouped_by(self, group_of: Callable[[T], str]) -> Mapping[str, Mapping[str, T]]:
        """Gives a live index of the documents, by group and then by key. It has no empty group."""
        groups: dict[str, dict[str, T]] = {}

        def follow(key: str, old: T | None, new: T | None) -> None:
            if new is not None:
                groups.setdefault(group_of(new), {})[key] = new
            if old is not None and (new is None or group_of(old) != group_of(new)):
                del groups[group_of(old)][key]
                if not groups[group_of(old)]:
                    del groups[group_of(old)]

        for key, value in self.items():
            follow(key, None, value)
        self.watch(follow)
        return groups

    def encode(self, value: T) -> StoredDocument:
        return StoredDocument(self._version, msgspec.json.encode(value).decode())

    def decode(self, key: str, document: StoredDocument) -> T:
        if document.version > self._version:
            raise UnreadableDocumentError(
                f"{key!r} in {self.name} is in format {document.version}, and this release knows formats "
                f"up to {self._version}: upgrade this gateway"
            )
        try:
            return self._decoder.decode(document.json)
        except msgspec.DecodeError as error:
            raise UnreadableDocumentError(f"{key!r} in {self.name} cannot be read: {error}") from None

    def replace(self, key: str, new: T | None) -> list[Callable[[], None]]:
        """Sets or deletes a value; only the mirror calls it.

        Returns the calls to the watchers, which the mirror makes once the whole change is in place.
        """
        old = self._values.get(key)
        if new == old:
            return []
        if new is None:
            del self._values[key]
        else:
            self._values[key] = new
        return [partial(watcher, key, old, new) for watcher in self._watchers]
