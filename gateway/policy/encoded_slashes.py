"""Lets what allows one reading of an encoded slash allow the other.

npm means `/@corp%2fkit` as two segments, and GitLab means `/projects/team%2Fsite` as one. A pattern is
written for the reading that its server has, and so matches only that one.

What follows an encoded slash in a segment that the agent chose freely must not be what makes a pattern match.
Otherwise `/docs/a%2Fsearch` would pass for `/docs/{id}/search`, and `/delete%2Fa.list` for `/*.list`.

Only rules are asked about both readings. If one reading is allowed, neither the `default` nor `reads` refuses
the other. So on a server that decodes first, `/projects/a%2Fx/issues` reaches `/projects/a/x/issues`.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gateway.util.percent import unquote

SLASH = "%2F"  # as `readings` spells it
_ANY_TEXT = "\0"  # no path or pattern has one, so only a wildcard matches it
_AFTER_SLASH = re.compile(r"%2F(?:(?!%2F)[^/:])*+")  # up to a :verb
_BEFORE_SLASH = re.compile(r"(?<=/)(?:(?!%2F)[^/])*+(?=%2F)")
_BEFORE_LAST_SLASH = re.compile(r"(?<=%2F)(?:(?!%2F)[^/])*+(?=%2F(?:(?!%2F)[^/])*+(?:/|\Z))")
_SLASHES = re.compile("/++")


class OtherReading(NamedTuple):
    path: str
    with_any_end: str  # the path, with any text after each encoded slash
    with_any_start: str  # with any text before the first encoded slash of each segment
    with_any_middle: str  # and before its last, or empty if no segment has several

    def vouching(self, matching: Callable[[str], int]) -> int:
        """Gives a bit mask of the patterns that match this reading and hold for the other too."""
        free = matching(self.with_any_start) | (matching(self.with_any_middle) if self.with_any_middle else 0)
        return matching(self.path) & (matching(self.with_any_end) | ~free)


def other_readings(sent: str, paths: Sequence[str]) -> dict[str, list[OtherReading]]:
    """Gives, for each of a path's readings, those that differ from it only in their encoded slashes."""
    found: dict[str, list[OtherReading]] = {}
    if SLASH in unquote(sent).upper():
        return found  # %252F is text to a server that decodes once, and no client means a slash by it
    for path in paths:
        if SLASH not in path:
            continue
        end, start = _AFTER_SLASH.sub(SLASH + _ANY_TEXT, path), _BEFORE_SLASH.sub(_ANY_TEXT, path)
        middle, has_middle = _BEFORE_LAST_SLASH.subn(_ANY_TEXT, path)
        kept = OtherReading(path, end, start, middle if has_middle else "")
        split = OtherReading(*(each.replace(SLASH, "/") for each in kept))
        if split.path in paths:
            found.setdefault(path, []).append(split)
        for decoded in {split.path, _SLASHES.sub("/", split.path).rstrip("/")}.intersection(paths):
            found.setdefault(decoded, []).append(kept)
    return found
