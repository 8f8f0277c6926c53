"""Shortens a path or a query one value at a time, so that padding cannot push the rest out of a record."""

import msgspec

from gateway.util.secrecy import REDACTED

USUAL_TARGET = 24 * 1024  # bytes of JSON, for a path or a query
MAX_TARGET = 192 * 1024  # the same, for one that consists of many short values


def shortened(text: str, limit: int) -> str:
    """Keeps the start and the end, since padding can stand on either side of what matters."""
    if len(text) <= limit:
        return text
    half = limit // 2
    return f"{text[:half]}{_gap(len(text) - 2 * half)}{text[-half:]}"


def shortened_target(text: str, separator: str) -> str:
    """Cuts the long segments or values of a path or a query. Up to MAX_TARGET, none is left out."""
    pieces = text.split(separator)
    for limit in (2048, 256):
        if len(msgspec.json.encode(text)) > USUAL_TARGET:
            text = separator.join([shortened(piece, limit) for piece in pieces])
    whole, limit = text, MAX_TARGET
    while len(msgspec.json.encode(text)) > MAX_TARGET:
        limit = limit * 3 // 4
        text = shortened(whole, limit)
    return text


def _gap(count: int) -> str:
    """Returns the mark for a cut. It starts with REDACTED, which tells every reader that text is missing."""
    return f"{REDACTED}({count:,} characters cut)"
