"""Checks the regular expressions that a condition gives to `matches`."""

import re

from gateway.policy.conditions import finds
from gateway.policy.lint.issue import Issue, quoted

_GLOB_IN_REGEX = re.compile(
    r"^\^?\*|(?<!\\)/\*(?!\$$)|/\{[A-Za-z_]\w*\}|/:[A-Za-z_]|^\^?[\w./-]*[\w-]\*[\w./*-]*\$?$"
)
# As JavaScript writes one. `/v1/admin` and `/a/s` are paths, so only the usual flags count.
_BETWEEN_SLASHES = re.compile(r"/(?P<inner>[^/]+)/(?P<flags>i|g|gi|ig|)")
_ENDS_IN_ANCHOR = re.compile(r"(?<!\\)\$$")
_MISPLACED_ANCHOR = re.compile(r"[\w/]\^|\$\w(?![*?{])")
_ESCAPE_OR_SET = re.compile(r"\\Q.*?(?:\\E|$)|\\[pPx]\{\w*\}?|\\[pP].|\\x..|\\.|\[\^?\]?(?:\\.|[^\]\\])*+\]?")


def check_regex(pattern: str) -> Issue | None:
    shown = quoted(pattern)
    if "\b" in pattern:
        return Issue(
            "`\\b` in plain quotes is a backspace", "Put an `r` before the quotes, as in `r'\\bword'`."
        )
    if found := _BETWEEN_SLASHES.fullmatch(pattern):
        meant = "(?i)" * ("i" in found["flags"]) + found["inner"]
        if found["flags"] or found["inner"].startswith("^") or _ENDS_IN_ANCHOR.search(found["inner"]):
            return Issue(f"the slashes around {shown} are part of the pattern", f"Write {quoted(meant)}.")
    if _MISPLACED_ANCHOR.search(_without_escapes(pattern)) and not re.search(r"\(\?[a-zA-Z]*m", pattern):
        fix = "Put `^` first and `$` last, or a backslash before one that stands for itself."
        return Issue(f"{shown} has text before its `^` or after its `$`, and so matches nothing", fix)
    if _GLOB_IN_REGEX.search(pattern):
        meant = re.sub(r"\{\w+\}|(?<=/):\w+", "[^/]+", re.sub(r"(?<![.\])*])\*+", ".*", pattern))
        return Issue(
            f"`matches` reads {shown} as a regular expression, not as a glob", f"Write {quoted(meant)}."
        )
    try:
        finds(pattern, "")
    except ValueError:
        return Issue(
            f"{shown} is not a valid regular expression", "Write it in RE2, which has no look-around."
        )
    return None


def check_capitals(pattern: str) -> Issue | None:
    """Finds capital letters in a pattern that is tried on text in lower case."""
    if "(?" in pattern.replace("(?:", "") or not re.search("[A-Z]", _without_escapes(pattern)):
        return None
    return Issue(f"`lowerAscii()` never gives the capitals in {quoted(pattern)}", "Write them in lower case.")


def _without_escapes(pattern: str) -> str:
    return _ESCAPE_OR_SET.sub(".", pattern)
