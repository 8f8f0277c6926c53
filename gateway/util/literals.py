"""Looks for a fixed piece of public text in a large body, several times faster than `in` does."""

from ahocorasick_rs import BytesAhoCorasick, MatchKind

SLICE_SIZE = 64 * 1024  # the library lists every match, so this bounds the list


class PublicText:
    """The search uses SIMD, and its speed shows how nearly the data matches. Never give it a secret."""

    def __init__(self, text: bytes) -> None:
        self._find = BytesAhoCorasick([text], matchkind=MatchKind.LeftmostFirst).find_matches_as_indexes
        self._window = SLICE_SIZE + len(text) - 1

    def is_in(self, data: bytes) -> bool:
        if len(data) <= self._window:
            return bool(self._find(data))
        return any(self._find(data[at : at + self._window]) for at in range(0, len(data), SLICE_SIZE))
