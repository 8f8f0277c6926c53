"""Characters that a reader cannot see, or that change how their neighbours look."""

import re

# Python calls these printable, yet they show as nothing: fillers, variation selectors and the like.
_BLANK = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0\ufffc\U000e0100-\U000e01ef]"
)


def is_visible(text: str) -> bool:
    """Whether every character shows as itself. The plain space does, and a line break or a tab does not."""
    return text.isprintable() and (text.isascii() or not _BLANK.search(text))


def has_unseen(text: str) -> bool:
    """Whether the text has a character that does not show as itself, not counting line breaks and tabs."""
    return not is_visible(text.replace("\r\n", " ").replace("\n", " ").replace("\t", " "))
