"""Who, besides its holder, may know a user's key.

Whoever makes a key sees its secret, and so does anyone who could have used the key that it was made with.
These people are the key's *makers*. The built-in admin is never one of them: every key descends from the
operator's, so no two people could count as two if that one counted.
"""

from collections import defaultdict

from gateway.control.collection import Collection
from gateway.identity.declared import ADMIN_ID
from gateway.identity.entities import Key

UNKNOWN_MAKER = "(unknown)"  # no user can have this name


class KeyMakers:
    def __init__(self, keys: Collection[Key]) -> None:
        self._keys = keys
        self._inferred: dict[str, tuple[str, ...]] | None = None
        keys.watch(self._forget_inferred)

    def of(self, key: Key) -> tuple[str, ...]:
        if key.made_by is not None or not _lacks_makers(key):
            return key.made_by or ()
        if self._inferred is None:
            self._inferred = self._infer()
        return self._inferred.get(key.id, (UNKNOWN_MAKER,))

    def of_any_key(self, user_id: str) -> tuple[str, ...]:
        """Gives the makers of all of a user's keys, for an act whose key is not on record."""
        keys = (key for key in self._keys.values() if (key.kind, key.holder_id) == ("user", user_id))
        return tuple(sorted({maker for key in keys for maker in self.of(key)}))

    def needed_as_evidence(self) -> set[str]:
        """The ids of the keys from which the makers of a key that still works are inferred."""
        older = [key for key in self._keys.values() if _lacks_makers(key)]
        in_use = any(key.current_status() == "active" for key in older)
        return {key.id for key in older} if in_use else set()

    def _infer(self) -> dict[str, tuple[str, ...]]:
        """Infers the makers of each key that has no `made_by`, by the key's id.

        Such a key names only its creator, who may have used any earlier key of their own to make it.
        """
        inferred: dict[str, tuple[str, ...]] = {}
        by_holder: dict[str, set[str]] = defaultdict(set, {ADMIN_ID: set()})
        managed = (key for key in self._keys.values() if key.kind == "user" and key.source == "managed")
        for key in sorted(managed, key=lambda key: key.created_at.timestamp() if key.created_at else 0):
            creator = key.created_by or UNKNOWN_MAKER
            if key.made_by is None:
                # A creator with no earlier key used one that has been forgotten since.
                inherited = by_holder.get(creator, {UNKNOWN_MAKER})
                inferred[key.id] = makers_of_new_key(key.holder_id, creator, tuple(inherited))
            by_holder[key.holder_id].update(inferred.get(key.id) or key.made_by or ())
        return inferred

    def _forget_inferred(self, _id: str, _old: Key | None, _new: Key | None) -> None:
        self._inferred = None


def makers_of_new_key(holder_id: str, creator_id: str, creators_makers: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted({creator_id, *creators_makers} - {holder_id, ADMIN_ID}))


def _lacks_makers(key: Key) -> bool:
    return key.made_by is None and key.kind == "user" and key.source == "managed"
