"""Patterns for names, such as agents, tools and models, that are not written as globs."""

import re
import unicodedata

from gateway.policy.lint.issue import Issue, choose, quoted

_REGEX = re.compile(r"^\^|\$$|\\|\.\+|\]\+|\[\^|\(.*\)|(?:^|[/_-])\.\*")
# `github.*` is a fair glob for tools with dots in their names. `delete.*` is not.
_VERB = re.compile(r"(?:create|delete|drop|exec|get|list|read|remove|run|send|set|update|write)\.\*")


def check_typography(pattern: str) -> Issue | None:
    """Finds the quotes, dashes and wide letters that a word processor puts in place of plain ones."""
    if pattern.isascii():
        return None
    for word in re.findall(r"[^\W\d_]+", pattern):
        foreign = [each for each in word if unicodedata.name(each, "").startswith(("CYRILLIC", "GREEK"))]
        if foreign and re.search("[A-Za-z]", word):
            cause = f"{quoted(word)} has a {unicodedata.name(foreign[0]).lower()} among Latin letters"
            return Issue(cause, "Type it again.")
    plain = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", pattern))
    plain = plain.strip("\u2018\u2019\u201c\u201d\u201e")
    if plain == pattern or not plain.isascii():
        return None
    return Issue(
        f"{quoted(pattern)} has characters that only look like plain ones", f"Write {quoted(plain)}."
    )


def check_punctuation(pattern: str) -> Issue | None:
    """Finds quotes and commas that were copied along, and brackets that are no set of characters."""
    shown, bare = quoted(pattern), pattern.rstrip(",;").strip("\"'`")
    closes_a_quote = pattern[:1] != "'" and pattern[-1:] == "'" and pattern.count("'") % 2 == 0
    if bare != pattern and not closes_a_quote:
        return Issue(f"the punctuation at the edge of {shown} is part of it", f"Write {quoted(bare)}.")
    if pattern.rfind("[") > pattern.rfind("]"):
        return Issue(f"a `[` in {shown} is never closed", "Close it, or write `[[]` for the bracket itself.")
    for members in re.findall(r"\[([^\[\]]*)\]", pattern):
        for low, high in re.findall(r"(\w)-(\w)", members):
            if low > high:
                return Issue(f"the range `{low}-{high}` in {shown} is empty", f"Write `{high}-{low}`.")
    return None


def check_notation(pattern: str) -> Issue | None:
    """Finds a pattern that is written as a list, a negation, a regular expression or a template."""
    shown = quoted(pattern)
    if pattern != pattern.strip() or not pattern.isprintable():
        return Issue(f"{shown} has a stray space or an invisible character", "Type it again without that.")
    if re.search(r"[\s,;|]", pattern):
        return Issue(f"{shown} is one pattern", choose(pattern, ()))
    if pattern.startswith("!"):
        return Issue(
            f"`!` in {shown} does not mean `not`", "Only a rule's `when` can leave one out, with `!=`."
        )
    if _REGEX.search(pattern) or _VERB.fullmatch(pattern):
        glob = re.sub(r"(?:\.|\\[dw]|\[[^\]]*\])[*+]", "*", pattern.strip("^$")).replace("\\", "")
        return Issue(f"{shown} is read as a glob, not as a regular expression", f"Write {quoted(glob)}.")
    if found := re.search(r"\$?\{+[^{}]*\}+|<[^<>]*>|%|(?:^|(?<=/)):\w+", pattern):
        fix = f"Write {quoted(pattern.replace(found[0], '*'))}, or the name itself."
        return Issue(f"{quoted(found[0])} in {shown} is no wildcard", fix)
    return check_punctuation(pattern) or check_typography(pattern)
