"""A message as it will read, from the fields that a rule's `message` names.

Each link has its real target beside it, and cannot be followed. Style sheets are not applied, so the
message's reader may see less than the approver does.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from msgspec.structs import replace

from gateway.audit.writing.truncation import SECRET_MARGIN
from gateway.policy import bodies
from gateway.policy.operation import Unreadable
from gateway.policy.rules import MessageFormat
from gateway.policy.sentences import markup
from gateway.policy.sentences.quoting import Mask, kept, shortened
from gateway.policy.sentences.sentence import MessagePart, Span
from gateway.util.secrecy import REDACTED

MAX_PARTS = 8
MAX_SPANS = 300  # of one part
MAX_TEXT = 6000  # characters of one part that are shown
MAX_READ = 128 * 1024
MAX_LINE = 500  # of a header, or of a link's target
MAX_HEADERS = 24
LEFT_OUT = Span("The rest is not shown", "note")
HIDDEN_HOST = "an address so long that it hides its host"
_UP_TO_HOST = re.compile(r"(?:[^:/?#]*+:)?[/\\]*+[^/?#]*+")

_READERS: dict[str, Callable[[str], Iterable[Span]]] = {
    "text": lambda text: [Span(text)],
    "markdown": markup.markdown_spans,
    "mrkdwn": markup.mrkdwn_spans,
    "html": markup.html_spans,
}


def read_message(
    name: str, value: object, format: MessageFormat
) -> tuple[list[MessagePart], dict[str, object]]:
    """Gives the parts that one field holds, and the fields of `mail`. Raises ValueError."""
    title, fields = name.replace("_", " ").capitalize(), dict[str, object]()
    if format == "blocks":
        try:
            blocks = bodies.parse_json(value) if isinstance(value, str) else value
        except Unreadable:
            raise ValueError("it is not JSON") from None
        parts = [MessagePart(title=title, spans=_bounded(markup.block_spans(blocks)))]
    elif format == "line":
        items = value if isinstance(value, list) else [value]
        if any(not isinstance(each, str | int) for each in items):
            raise ValueError("it is not text")
        parts = [MessagePart(title=title, headers=((title, ", ".join(map(str, items))),))]
    elif format == "contents":
        if not isinstance(value, list) or not all(isinstance(each, dict) for each in value):
            raise ValueError("it is not a list of contents")
        parts = [_content(each) for each in value[: MAX_PARTS + 1]]
    elif not isinstance(value, str):
        raise ValueError("it is not text")
    elif format == "mail":
        from gateway.policy.sentences.mail import read_mail

        parts, fields = read_mail(value)
    else:
        spans = [*_READERS[format](value[:MAX_READ]), *[LEFT_OUT] * (len(value) > MAX_READ)]
        parts = [MessagePart(title=title, spans=tuple(spans))]
    return [_small(each) for each in parts[: MAX_PARTS + 1]], fields


def _content(content: dict[str, object]) -> MessagePart:
    if content.keys() != {"type", "value"}:
        raise ValueError("it is not a list of contents")
    is_html = str(content["type"]).lower().startswith("text/html")
    return read_message("text", content["value"], "html" if is_html else "text")[0][0]


def _target(link: str) -> str:
    """Gives a link as a browser reads it. One that would be cut before its host ends could name another."""
    link = re.sub("[\t\r\n]", "", link).strip(" ")
    start = _UP_TO_HOST.match(link)
    return kept(link, MAX_LINE) if start and start.end() < MAX_LINE else HIDDEN_HOST


def _small(part: MessagePart) -> MessagePart:
    headers = tuple((name, kept(value, MAX_LINE)) for name, value in part.headers[: MAX_HEADERS + 1])
    return replace(part, headers=headers, spans=_bounded(part.spans))


def _bounded(spans: Iterable[Span]) -> tuple[Span, ...]:
    """Joins neighbours that look alike, and keeps enough text for `shown_message` to mask and cut."""
    joined: list[Span] = []
    room = MAX_TEXT + SECRET_MARGIN
    for span in spans:
        if room <= 0 or len(joined) > MAX_SPANS:
            return (*joined, LEFT_OUT)
        text, link = span.text[: MAX_TEXT + SECRET_MARGIN], span.link and _target(span.link)
        if joined and span.style != "note" and (joined[-1].style, joined[-1].link) == (span.style, link):
            joined[-1] = replace(joined[-1], text=joined[-1].text + text)
        elif text or link:
            joined.append(Span(text, span.style, link))
            room -= len(link or "")
        room -= len(text)
    return tuple(joined)


def shown_message(parts: Sequence[MessagePart], mask: Mask) -> tuple[tuple[MessagePart, ...], bool]:
    """Masks and cuts the parts, and tells whether that is all of the message."""
    shown, is_whole = [], len(parts) <= MAX_PARTS
    for part in parts[:MAX_PARTS]:
        headers = [(name, *shortened(value, MAX_LINE, mask)) for name, value in part.headers[:MAX_HEADERS]]
        spans = tuple(_shown_spans(part.spans, mask))
        is_whole &= (
            len(part.headers) <= MAX_HEADERS and all(each[2] for each in headers) and LEFT_OUT not in spans
        )
        is_whole &= not any(
            each.link == HIDDEN_HOST or len(each.link or "") > MAX_LINE for each in part.spans
        )
        shown.append(replace(part, headers=tuple(each[:2] for each in headers), spans=spans))
    return tuple(shown), is_whole


def _shown_spans(spans: Sequence[Span], mask: Mask) -> Iterator[Span]:
    whole = "".join(each.text for each in spans)
    if mask(whole).count(REDACTED) > sum(mask(each.text).count(REDACTED) for each in spans):
        # Markup lies inside a secret, so the text is masked in one piece, and the links follow it.
        spans = [Span(whole), *(Span("", link=each.link) for each in spans if each.link)]
    room = MAX_TEXT
    for at, span in enumerate(spans):
        text, is_whole = (
            shortened(span.text, max(room, 0), mask) if span.style != "note" else (span.text, True)
        )
        link = span.link and shortened(span.link, MAX_LINE, mask)[0]
        text = re.sub(r"\n(?: *+\n){2,}+", "\n\n", text)  # blank lines must not push the rest out of sight
        text = text.rstrip() if at == len(spans) - 1 else text
        yield Span(text if at else text.lstrip(), span.style, link)
        room -= len(text) + len(link or "")
        if not is_whole or (room < 0 and at < len(spans) - 1):
            yield LEFT_OUT
            return
