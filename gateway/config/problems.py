"""What is wrong with a file, said so that its author can mend it."""

import difflib
import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from gateway.errors import StartupError

Where = tuple[str | int, ...]

MAX_PROBLEMS_SHOWN = 100
_WORD = re.compile(r"[\w+=-]{8,}", re.ASCII)
_KEY_PREFIX = re.compile(
    r"sk-|[sr]k_(?:live|test)_|gh[pousr]_|github_pat_|xox[a-z]-|A[KS]IA[A-Z0-9]{16}|AIza"
)
_LONG_RUN = re.compile(r"[A-Za-z0-9]{16,}")
_URL_PASSWORD = re.compile(r"(?<=://)[^\s/@]*:[^\s@]*(?=@)")


def dotted(where: Where) -> str:
    """As in `services.github.hosts[0]`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in where).removeprefix(
        "."
    )


def has_key_prefix(word: str) -> bool:
    return len(word) >= 20 and _KEY_PREFIX.match(word) is not None


def looks_like_secret(word: str) -> bool:
    """Guesses whether this word is a secret that someone pasted where a name belongs."""
    return has_key_prefix(word) or any(map(_is_random, _LONG_RUN.findall(word)))


def _is_random(run: str) -> bool:
    """Whether the text switches between kinds of character more often than names do.

    Names such as `createPaymentIntent` or `kubernetes2026prod` seldom switch.
    """
    kinds = ["digit" if c.isdigit() else "upper" if c.isupper() else "lower" for c in run]
    switches = sum(a != b and (a, b) != ("upper", "lower") for a, b in itertools.pairwise(kinds))
    return switches * 5 > len(run) or len(run) >= 32


def _safe(text: str) -> str:
    text = _URL_PASSWORD.sub("[hidden]", text)
    text = _WORD.sub(lambda found: "[hidden]" if looks_like_secret(found[0]) else found[0], text)
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


@dataclass(frozen=True, slots=True)
class Problem:
    file: Path
    line: int | None
    where: Where
    message: str
    suggestion: str | None = None

    def shown(self) -> dict[str, str | int | None]:
        """The parts for people and scripts, without anything that looks like a pasted secret."""
        return {
            "file": str(self.file),
            "line": self.line,
            "key": _safe(dotted(self.where)) or None,
            "message": _safe(self.message),
            "suggestion": self.suggestion and _safe(self.suggestion),
        }

    def __str__(self) -> str:
        shown = self.shown()
        place = f"{self.file}:{self.line}" if self.line else self.file
        text = ": ".join(str(part) for part in (place, shown["key"], shown["message"]) if part)
        return f"{text}\n    {shown['suggestion']}" if self.suggestion else text

    __repr__ = __str__


class ConfigError(StartupError):
    """Every problem that was found, in the order of files and lines."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = sorted(dict.fromkeys(problems), key=lambda problem: (problem.file, problem.line or 0))
        lines = [str(problem) for problem in self.problems[:MAX_PROBLEMS_SHOWN]]
        if len(self.problems) > MAX_PROBLEMS_SHOWN:
            lines.append(f"... and {len(self.problems) - MAX_PROBLEMS_SHOWN} more")
        super().__init__("\n".join(lines))


def closest(written: str, choices: Iterable[str]) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(written[:80].lower(), by_lower_case, n=1, cutoff=0.7)
    return by_lower_case[matches[0]] if matches else None


def suggest(written: str, choices: Iterable[str]) -> str | None:
    """Names the choice that was probably meant, or else all of them."""
    choices = list(choices)
    if meant := closest(written, choices):
        return f"Did you mean `{meant}`?"
    return f"Choose from: {', '.join(choices[:30])}." if choices else None
