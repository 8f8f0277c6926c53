"""Wording that messages share."""

from collections.abc import Sequence


def counted(number: int, noun: str) -> str:
    """Gives a number with its noun, as in "1 request" and "1,200 requests"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def alternatives(words: Sequence[str]) -> str:
    """Joins one or more words as in "a, b or c"."""
    return " or ".join(filter(None, (", ".join(words[:-1]), words[-1])))
