"""The request as an approver reads it: without secrets, with names and amounts, and honest about gaps.

Secrets that the gateway holds are masked in every view. Text that only looks like a secret, by its name or
its shape, is the agent's own choice. The preview hides it and says so, and the *revealed* view shows it.
"""

import re
from collections.abc import Callable
from typing import Any

import msgspec

from gateway.approvals.outline import BodyFormat, Outline
from gateway.audit.writing.redaction import is_secret_parameter, redact, without_named_secrets
from gateway.audit.writing.token_shapes import replace_tokens
from gateway.audit.writing.truncation import GAP_START, Cut, Mask, finished, with_distinct_names
from gateway.network.messages import header_value
from gateway.policy.action import Action
from gateway.util.secrecy import REDACTED, Owner
from gateway.util.unseen import has_unseen

OwnersMask = Callable[[str, Owner], str]  # masks the operator's secrets and that owner's

_TITLES = {"url": "URL", "other_headers": "other headers"}
_LONG_BLANK = re.compile(r"(?<!\s)\s{200}")


class Preview(msgspec.Struct, frozen=True, kw_only=True):
    method: str
    url: str  # without its query
    query: Any  # by name; a name that repeats has a list
    headers: Any  # the same, of those that the grant is bound to
    other_headers: Any = {}  # those that are sent too, and may differ when the request comes again
    operations: Any  # what a protocol reader found
    body: Any
    body_format: BodyFormat
    body_size: int
    body_sha256: str
    truncated: bool
    warnings: tuple[str, ...]  # what the approver does not get to see, or could misread
    revealable: bool = False  # the revealed view shows more than this one


def view_of(
    action: Action,
    outline: Outline,
    body_sha256: str,
    body_size: int,
    mask: OwnersMask,
    *,
    revealed: bool = False,
    judges_messages: bool = False,
) -> Preview:
    """Masks an outline, and gives the preview or the revealed view, with warnings about what it leaves out.

    The work is bounded by the outline, whatever the request's size.
    """
    cuts = outline.brief | outline.full if revealed else outline.brief
    # An owner can store any text as a credential, so theirs hide nothing in the URL.
    parts = {
        name: _Part(name, each, mask, None if name == "url" else action.agent.owner_id, revealed)
        for name, each in cuts.items()
    }
    body_format, gaps = outline.body_format, []
    if revealed and body_format == "unreadable":
        body_format = "text"
        if not action.body_complete:
            gaps.append(
                f"Only the start of the body ({body_size:,} bytes) was read. Approving sends all of it."
            )
    elif outline.unread and not revealed:
        gaps.append(f"{outline.unread}, and is not shown. Approving sends all of it.")
    if not judges_messages and (action.websocket or header_value(action.headers, "sec-websocket-key")):
        gaps.append("This opens a WebSocket. Approving lets through every message that is sent on it.")
    if action.open_stream:
        gaps.append("This opens a gRPC stream. Approving lets through every further message on it.")
    gaps += [
        f"Only part of the {part.title} is shown. Approving sends all of it."
        for part in parts.values()
        if not part.is_whole
    ]
    cautions = [mask(caution, action.agent.owner_id) for caution in outline.cautions]
    notes = [note for part in parts.values() for note in part.notes]
    if judges_messages:
        notes.append("This opens a WebSocket. Each message on it is judged by itself.")
    return Preview(
        method=action.method,
        body_format=body_format,
        body_size=body_size,
        body_sha256=body_sha256,
        truncated=bool(gaps),
        warnings=tuple(dict.fromkeys((*gaps, *cautions, *notes))),
        revealable=not revealed and (bool(outline.full) or any(part.hides for part in parts.values())),
        **{name: part.value for name, part in parts.items()},
    )


def with_each_text(value: Any, change: Mask) -> Any:
    """Gives a JSON value with each of its texts changed, the names of its members too."""
    if isinstance(value, dict):
        pairs = [(change(name), with_each_text(item, change)) for name, item in value.items()]
        return with_distinct_names(pairs)
    if isinstance(value, list):
        return [with_each_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


class _Part:
    """One part of the request as it is shown, with what the approver should know about it."""

    def __init__(self, name: str, truncated: Cut, mask: OwnersMask, owner: Owner, revealed: bool) -> None:
        self.title = _TITLES.get(name, name)
        self.is_whole = truncated.is_whole
        self.hides = False
        self.notes: dict[str, None] = {}
        self._mask = mask
        self._owner = owner
        self._revealed = revealed
        self.value = finished(truncated, self._shown)
        if not revealed:
            by_name = _without_named(name, self.value)
            self.hides |= by_name != self.value
            self.value = by_name
        if self.hides:
            self._note(
                f"Text in the {self.title} is hidden because it looks like a secret. The agent chose it, and "
                "approving sends it. Reveal it first."
            )

    def _shown(self, text: str) -> str:
        if REDACTED in text or GAP_START in text:
            self._note(
                f"The agent wrote text in the {self.title} that looks like the gateway's mark for something "
                "hidden or left out."
            )
        if has_unseen(text):
            self._note("This request holds characters that are invisible or reorder text.")
        if len(text) >= 200 and _LONG_BLANK.search(text):
            self._note(f"There is a long run of blank space in the {self.title}. Read on to its end.")
        masked = self._mask(text, self._owner)
        if masked.count(REDACTED) > text.count(REDACTED):
            is_owners = masked != self._mask(text, None)
            whose = f"a credential of {self._owner}" if is_owners else "a secret that the gateway holds"
            self._note(f"Text in the {self.title} matches {whose}, and is hidden. Approving sends it.")
        shown = masked if self._revealed else replace_tokens(masked, lambda _: REDACTED)
        self.hides |= shown != masked
        return shown

    def _note(self, sentence: str) -> None:
        self.notes[sentence] = None


def _without_named(part: str, value: Any) -> Any:
    """Masks the values of the fields whose names suggest a secret."""
    if part == "body" and isinstance(value, str):
        return without_named_secrets(value)
    if part == "query" and isinstance(value, dict):
        value = {
            name: REDACTED if each and is_secret_parameter(name) else each for name, each in value.items()
        }
    return redact(value)
