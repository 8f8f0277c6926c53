"""Pieces of Markdown as GitHub reads it."""

import re
from collections.abc import Iterable, Sequence

from gateway.util.words import alternatives

MISSING = "*(no description)*"  # a test fails while a page has it


def document(title: str, made_from: str, *blocks: str) -> str:
    """Joins the blocks that are not empty into a page, whose first line says where it comes from."""
    notice = f"*`make docs` generates this page from {made_from}. Make any change there.*"
    return "\n\n".join(block.strip("\n") for block in (notice, f"# {title}", *blocks) if block.strip()) + "\n"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Leaves out each column that is empty in every row, and gives "" if there are no rows."""
    filled = list(rows)
    kept = [at for at in range(len(headings)) if any(row[at] for row in filled)]
    lines = ["| " + " | ".join(_cell(row[at]) for at in kept) + " |" for row in (headings, *filled)]
    return "\n".join([lines[0], "|" + "---|" * len(kept), *lines[1:]]) if filled else ""


def _cell(text: str) -> str:
    return " ".join(text.replace("|", r"\|").split())


def code(text: object) -> str:
    return f"`{text}`"


def codes(texts: Iterable[object]) -> str:
    return ", ".join(map(code, texts))


def either(words: Iterable[str]) -> str:
    """Joins the distinct words as in "a, b or c"."""
    return alternatives(list(dict.fromkeys(words)))


def sentence(text: str) -> str:
    """Adds the full stop that a label such as a metric's help leaves out. No text gives `MISSING`."""
    text = text.strip()
    return MISSING if not text else text if text.endswith((".", "?")) else f"{text}."


def first_sentence(text: str) -> str:
    return re.split(r"(?<=\.)\s+(?=[A-Z`])|\n\n", text)[0]


def anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def link(text: str, heading: str) -> str:
    return f"[{text}](#{anchor(heading)})"


def contents(headings: Iterable[str]) -> str:
    return " · ".join(link(heading, heading) for heading in headings)
