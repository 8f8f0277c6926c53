"""Comparing capabilities, as `github:read` and `github:*`, when they are handed on."""

from collections.abc import Iterable
from functools import lru_cache

EVERYTHING = ("*",)


def covers(held: Iterable[str], wanted: str) -> bool:
    """Whether one of `held` allows all that `wanted` does. A `*` in `wanted` is met only by another."""
    return any(_matches(pattern, wanted) for pattern in held)


def _matches(pattern: str, text: str) -> bool:
    """Whether the text matches a pattern in which only `*` is special.

    An agent writes its tokens' patterns, so none is compiled or cached.
    """
    if "*" not in pattern:
        return pattern == text
    first, *middle, last = pattern.split("*")
    at, end = len(first), len(text) - len(last)
    if at > end or not (text.startswith(first) and text.endswith(last)):
        return False
    for part in middle:
        if (found := text.find(part, at, end)) < 0:
            return False
        at = found + len(part)
    return True


@lru_cache(maxsize=4096)
def narrowed(held: tuple[str, ...], asked: tuple[str, ...]) -> tuple[str, ...]:
    """Gives the capabilities that both `held` and `asked` allow, and never more."""
    both = [name for name in asked if covers(held, name)] + [name for name in held if covers(asked, name)]
    return tuple(dict.fromkeys(both))
