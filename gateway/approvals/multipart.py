"""Multipart forms. A client draws a new boundary for each attempt, so they are compared by their parts."""

import re

from gateway.audit.writing.truncation import Binary
from gateway.network.messages import header_value
from gateway.policy.action import Action

MAX_PARTS = 1000
MAX_PART_HEAD = 4096

_CONTENT_TYPE = re.compile(r'multipart/form-data; ?boundary=("?)([\w.+=-]{8,70})\1', re.ASCII | re.IGNORECASE)
_QUOTED = rb'(?:"[^"\\\r\n]*+"|[\w.\[\]-]++)'
_NAME = re.compile(rb"; ?name=(%b)" % _QUOTED, re.IGNORECASE)
_FRAMING = rb"(?:\r\n(?:content-length: ?\d++|content-transfer-encoding: ?(?:binary|8bit|7bit))){0,2}"
_PLAIN_TYPE = re.compile(rb"text/plain(?:; ?charset=utf-8)?", re.IGNORECASE)
_ORDINARY_HEAD = re.compile(
    rb"content-disposition: ?form-data; ?name=(?P<name>%b)(?:; ?filename=(?P<filename>%b))?"
    rb"%b(?:\r\ncontent-type: ?(?P<type>[\w.+/-]++(?:; ?charset=utf-8)?)%b)?\r\n\r\n"
    % (_QUOTED, _QUOTED, _FRAMING, _FRAMING),
    re.IGNORECASE,
)


def parts_of(action: Action) -> list[bytes] | None:
    """Splits a multipart form into its parts, each with its head.

    Gives None for any other body, and for one that servers could split in another way.
    """
    declared = _CONTENT_TYPE.fullmatch(header_value(action.headers, "content-type") or "")
    if not (declared and action.body and action.body_complete):
        return None
    if header_value(action.headers, "content-encoding"):
        return None
    boundary = declared[2].encode()
    first, last = b"--%b\r\n" % boundary, b"\r\n--%b--" % boundary
    body = action.body.removesuffix(b"\r\n")
    if not (body.startswith(first) and body.endswith(last)):
        return None
    parts = body[len(first) : -len(last)].split(b"\r\n" + first, MAX_PARTS)
    return None if any(boundary in part for part in parts) else parts


def is_ordinary(part: bytes) -> bool:
    """Whether its head has one name, and nothing that makes a server decode its content."""
    return _ORDINARY_HEAD.match(part, endpos=MAX_PART_HEAD) is not None


def field_of(part: bytes) -> tuple[str, object]:
    """Gives the part's name and its value: the text of a plain field, or else a description of the part."""
    head, _, content = part.partition(b"\r\n\r\n")
    try:
        text = Binary(content) if b"\0" in content else content.decode()
    except UnicodeDecodeError:
        text = Binary(content)
    found = _ORDINARY_HEAD.match(part, endpos=MAX_PART_HEAD)
    if found is None:
        named = _NAME.search(head, endpos=MAX_PART_HEAD)
        return _unquoted(named[1] if named else b""), {
            "head": head.decode(errors="backslashreplace"),
            "size": len(content),
            "text": text,
        }
    if (
        isinstance(text, str)
        and found["filename"] is None
        and _PLAIN_TYPE.fullmatch(found["type"] or b"text/plain")
    ):
        return _unquoted(found["name"]), text
    return _unquoted(found["name"]), {
        "filename": found["filename"] and _unquoted(found["filename"]),
        "content_type": found["type"] and _unquoted(found["type"]),
        "size": len(content),
        "text": text,
    }


def _unquoted(word: bytes) -> str:
    return word.strip(b'"').decode(errors="backslashreplace")
