"""The pages of the manual, parsed as GitHub parses them."""

import re
from collections import Counter
from functools import cache

from markdown_it import MarkdownIt

from tests.support.gateway import ROOT

PAGES = (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))


@cache
def tokens(page):
    """Gives the page's blocks, each followed by what is inside it."""
    blocks = MarkdownIt().enable("table").parse(page.read_text())
    return [token for block in blocks for token in (block, *(block.children or ()))]


def fenced(page, *languages):
    return [each.content for each in tokens(page) if each.type == "fence" and each.info in languages]


def code_spans(page):
    return [each.content for each in tokens(page) if each.type == "code_inline"]


def links(page):
    targets = (each.attrs.get("href") or each.attrs.get("src") for each in tokens(page))
    return [target for target in targets if target]


@cache
def anchors(page):
    """A heading that repeats gets a number."""
    found, seen = set(), Counter()
    for opening, inline in zip(tokens(page), tokens(page)[1:], strict=False):
        if opening.type == "heading_open":
            text = "".join(each.content for each in inline.children)
            anchor = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            found.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
            seen[anchor] += 1
    return found


def name_of(page):
    return str(page.relative_to(ROOT))
