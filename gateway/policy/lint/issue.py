"""What a check finds, and the wording that the checks share."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from typing import NamedTuple

from gateway.config.problems import Where, suggest


class Issue(NamedTuple):
    cause: str  # a clause, as in "no agent is named `codr`"
    fix: str  # whole sentences
    where: Where = ()  # the key, counted from the rule or from the top of the config
    idle: bool = False  # the rule can match no request at all

    def at(self, *where: str | int, idle: bool = False) -> "Issue":
        return self._replace(where=where, idle=idle)


def quoted(text: object) -> str:
    """Puts the text in backticks, which mark a name for the terminal and the console alike."""
    return f"`{str(text)[:200].replace('`', chr(39))}`"


def choose(written: str, choices: Iterable[str]) -> str:
    """Names the choice that was probably meant, or else all of them."""
    if len(parts := re.split(r"\s*[,;|]\s*|\s+", written.strip())) > 1:
        return f"Write several as a list, like {quoted(parts)}."
    return suggest(written, sorted(choices)) or "There is none to choose from."


def misspelling_of(written: str, names: Iterable[str]) -> str | None:
    """Gives the name of which `written` is a typo, or None.

    `coder-2` and `coder-eu` are no typos of `coder`.
    """
    for name in sorted(names):
        mine, theirs = (re.sub(r"[\W_]", "", each[:80].lower()) for each in (written, name))
        if mine == theirs:
            return name
        numbered = re.sub(r"\d", "", mine) == re.sub(r"\d", "", theirs)
        if numbered or any(
            re.match(rf"{re.escape(a)}[\W_]", b) for a, b in ((name, written), (written, name))
        ):
            continue
        if sorted(mine) == sorted(theirs) or SequenceMatcher(None, mine, theirs).ratio() >= 0.8:
            return name
    return None
