"""What a channel is given to send, and how it says that it could not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from gateway.audit.event import Severity
from gateway.util.unseen import is_visible


@dataclass(frozen=True)
class Item:
    text: str  # one line of visible characters, much of it written by an agent
    link: str | None = None


@dataclass(frozen=True, kw_only=True)
class Message:
    id: str  # the same on each attempt, so that a receiver can tell a repeat
    # For a program:
    type: str
    timestamp: str
    data: object
    # For a person:
    title: str
    items: tuple[Item, ...]
    link: str | None = None
    severity: Severity = "info"
    needs_answer: bool = False
    attachments: Mapping[str, str] = field(default_factory=dict)  # text, by file name


# passing: try again soon. lasting: someone must mend the destination. message: this one will never be taken.
Fault = Literal["passing", "lasting", "message"]


class DeliveryError(Exception):
    """A message was not sent. The text is shown to the subscription's owner, so it has no URL or secret."""

    def __init__(self, text: str, fault: Fault = "passing", retry_after: float = 0) -> None:
        super().__init__(text)
        self.fault = fault
        self.retry_after = retry_after


def shortened(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 3] + "..."


def visible(text: str) -> str:
    """Line breaks and invisible or direction-changing characters become escapes."""
    return "".join(c if is_visible(c) else ascii(c)[1:-1] for c in text)
