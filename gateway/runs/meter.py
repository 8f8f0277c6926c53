"""Finds the usage in a model's reply as it passes, without changing or delaying it.

Each meter splits one kind of body into JSON documents for a `Reading`.
"""

import re
import struct
from typing import Protocol

from msgspec.structs import replace

from gateway.policy.bodies import media_type
from gateway.runs import formats
from gateway.runs.reading import MAX_MODEL_NAME as MAX_MODEL_NAME
from gateway.runs.reading import Reading
from gateway.runs.skimming import Skimmer
from gateway.runs.usage import TokenUsage
from gateway.util.percent import unquote

HEAD_BYTES = 256 * 1024  # a document up to this size is parsed whole, and a longer one is skimmed
TAIL_BYTES = 16 * 1024  # and then in slices of this size
BYTES_PER_TOKEN = 4
FIRST_EVENTS = 3  # among which a stream names its model

MODEL_CALLS = tuple(endpoint.suffix for endpoint in formats.ENDPOINTS if endpoint.suffix)

_WORTH_READING = re.compile(rb'"(?:usage(?:Metadata)?|error)"\s*+:\s*+\{')
_PRELUDE = struct.Struct(">III")  # of an event-stream message: its length, that of its headers, a checksum
_CHECKSUM_SIZE = 4


class Meter(Protocol):
    def feed(self, data: bytes) -> None: ...

    def usage(self, request_bytes: int) -> TokenUsage | None:
        """Gives the reply's token counts, if it has any. Call it once the reply has ended or been cut off."""


def meter_for(path: str, content_type: str) -> Meter | None:
    is_model_call = unquote(path).rstrip("/").lower().endswith(MODEL_CALLS)
    return meter_of_type(content_type) if is_model_call else None


def meter_of_type(content_type: str, reading: Reading | None = None) -> "ReplyMeter | None":
    kind = media_type(content_type)
    if kind == "application/json":
        return JsonMeter(reading)
    if kind == "application/vnd.amazon.eventstream":
        return EventStreamMeter(reading)
    # Some servers send their streams with no type.
    return StreamMeter(reading) if kind in ("text/event-stream", "") else None


class ReplyMeter:
    """Takes whole documents, as the messages of a socket are. Its subclasses find them in a body."""

    def __init__(self, reading: Reading | None = None) -> None:
        self.reading = reading or Reading()
        self.events = 0
        self.size = 0
        self._events_at_counts = 0
        self._held = bytearray()
        self._skimmer: Skimmer | None = None

    def feed(self, data: bytes) -> None:
        self.size += len(data)
        self._add(data)
        self._end_event()

    def finish(self) -> None:
        """Reads what is left when the body has ended or been cut off."""

    def has_final_counts(self, whole: bool) -> bool:
        reading = self.reading
        if reading.is_final:
            return True
        is_last = self.events - self._events_at_counts <= 1  # one closing event may follow
        return whole and is_last and reading.reports > 0 and not reading.is_opening

    def usage(self, request_bytes: int, whole: bool = True) -> TokenUsage | None:
        """Gives the reported usage, or else a likely one: a token for each event and each 4 bytes sent."""
        self.finish()
        reported = self.reading.usage()
        has_counts = reported.total_tokens or reported.audio_seconds or reported.stated_cost
        if has_counts and self.has_final_counts(whole):
            return reported
        if not reported.model and not has_counts:
            return None
        return replace(
            reported,
            input_tokens=reported.input_tokens or request_bytes // BYTES_PER_TOKEN,
            output_tokens=reported.output_tokens + self.events - self._events_at_counts,
            estimated=True,
        )

    def _add(self, data: bytes) -> None:
        if self._skimmer is None:
            if len(self._held) + len(data) <= HEAD_BYTES:
                self._held += data
                return
            self._skimmer, data, self._held = self.reading.skimmer(), bytes(self._held) + data, bytearray()
        reports = self.reading.reports
        for at in range(0, len(data), TAIL_BYTES):
            self._skimmer.feed(data[at : at + TAIL_BYTES])
        if self.reading.reports > reports:
            self._events_at_counts = self.events + 1

    def _end_event(self) -> None:
        document, self._held, self._skimmer = bytes(self._held), bytearray(), None
        self.events += 1
        if document and self._is_worth_reading(document):
            reports = self.reading.reports
            self.reading.read(document)
            if self.reading.reports > reports:
                self._events_at_counts = self.events

    def _is_worth_reading(self, document: bytes) -> bool:
        return self.events <= FIRST_EVENTS or _WORTH_READING.search(document) is not None


class JsonMeter(ReplyMeter):
    def feed(self, data: bytes) -> None:
        self.size += len(data)
        self._add(data)

    def finish(self) -> None:
        if self.size and not self.events:
            self._end_event()


class StreamMeter(ReplyMeter):
    """Reads server-sent events. It parses only the first few, and those that hold counts or an error."""

    def __init__(self, reading: Reading | None = None) -> None:
        super().__init__(reading)
        self._line_start = b""  # up to the length of "data:"
        self._is_done = False

    def has_final_counts(self, whole: bool) -> bool:
        return super().has_final_counts(whole or self._is_done)  # clients hang up when they read [DONE]

    def feed(self, data: bytes) -> None:
        self.size += len(data)
        self._is_done |= data.endswith(b"[DONE]\n\n")
        is_whole_lines = not self._line_start and data.endswith(b"\n")
        if is_whole_lines and self.events >= FIRST_EVENTS and not _WORTH_READING.search(data):
            self.events += data.count(b"\ndata:") + data.startswith(b"data:")
            return
        *lines, unfinished = data.split(b"\n")
        if lines and self._line_start:
            self._continue_line(lines.pop(0))
            self.finish()
        for line in lines:
            if not line.startswith(b"data:"):
                continue
            if self.events < FIRST_EVENTS or _WORTH_READING.search(line):
                self._add(line[len(b"data:") :])
                self._end_event()
            else:
                self.events += 1
        if unfinished:
            self._continue_line(unfinished)

    def _continue_line(self, part: bytes) -> None:
        missing = len(b"data:") - len(self._line_start)
        self._line_start += part[:missing]
        if self._line_start == b"data:":
            self._add(part[missing:])

    def finish(self) -> None:
        if self._line_start == b"data:":
            self._end_event()
        self._line_start = b""


class EventStreamMeter(ReplyMeter):
    """Reads AWS's binary event stream: messages of a prelude, headers, a JSON payload and a checksum."""

    def __init__(self, reading: Reading | None = None) -> None:
        super().__init__(reading)
        self._prelude = b""
        self._before = self._payload = self._after = 0  # the bytes that remain of the current message

    def feed(self, data: bytes) -> None:
        self.size += len(data)
        at = 0
        while at < len(data):
            left = len(data) - at
            if self._before:
                self._before -= (taken := min(self._before, left))
            elif self._payload:
                self._payload -= (taken := min(self._payload, left))
                self._add(data[at : at + taken])
                if not self._payload:
                    self._end_event()
            elif self._after:
                self._after -= (taken := min(self._after, left))
            else:
                taken = min(_PRELUDE.size - len(self._prelude), left)
                self._prelude += data[at : at + taken]
                if len(self._prelude) == _PRELUDE.size:
                    length, self._before, _ = _PRELUDE.unpack(self._prelude)
                    self._payload = max(length - _PRELUDE.size - self._before - _CHECKSUM_SIZE, 0)
                    self._prelude, self._after = b"", _CHECKSUM_SIZE
            at += taken

    def _is_worth_reading(self, document: bytes) -> bool:
        return b'"bytes"' in document or super()._is_worth_reading(document)
