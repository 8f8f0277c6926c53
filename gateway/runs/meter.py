"""Finds the token counts in a model's reply as it passes, without changing or delaying it."""

import json
import re
from typing import Any, Protocol

import msgspec

from gateway.runs.usage import TokenUsage, counts_in, usage_from
from gateway.util.percent import unquote

# Of one JSON reply or one streamed event, this much is kept from the start and from the end.
HEAD_BYTES = 256 * 1024
TAIL_BYTES = 16 * 1024
MAX_MODEL_NAME = 128
BYTES_PER_TOKEN = 4

MODEL_CALLS = (
    "/completions",
    "/responses",
    "/responses/compact",
    "/embeddings",
    "/messages",
    ":generatecontent",
    ":streamgeneratecontent",
    ":rawpredict",
    ":streamrawpredict",
)

# Inside a JSON string a quote is escaped, so text that a model writes cannot match these.
_USAGE_KEY = re.compile(rb'"usage(?:Metadata)?"\s{0,16}:\s{0,16}(?=\{)')
_MODEL = re.compile(rb'"model(?:Version)?"\s{0,16}:\s{0,16}"([^"\\]{1,128})"')


class Meter(Protocol):
    def feed(self, data: bytes) -> None: ...

    def usage(self, request_bytes: int) -> TokenUsage | None:
        """Gives the reply's token counts, if it has any. Call it once the reply has ended or been cut off."""


def meter_for(path: str, content_type: str) -> Meter | None:
    if not unquote(path).rstrip("/").lower().endswith(MODEL_CALLS):
        return None
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type == "text/event-stream":
        return StreamMeter()
    return JsonMeter() if media_type == "application/json" else None


class JsonMeter:
    def __init__(self) -> None:
        self._body = _Ends()

    def feed(self, data: bytes) -> None:
        self._body.add(data)

    def usage(self, request_bytes: int) -> TokenUsage | None:
        reading = _Reading()
        reading.read(self._body.take())
        usage = usage_from(reading.counts, reading.model)
        return usage if usage.total_tokens else None


class StreamMeter:
    """Parses only the first event and those that hold counts. The rest cost one search each."""

    def __init__(self) -> None:
        self._line = _Ends()
        self._reading = _Reading()
        self._events = 0
        self._events_since_counts = 0

    def feed(self, data: bytes) -> None:
        *lines, unfinished = data.split(b"\n")
        if lines and self._line:
            self._line.add(lines[0])
            lines[0] = self._line.take()
        for line in lines:
            if line.startswith(b"data:"):
                self._read_event(line)
        if unfinished:
            self._line.add(unfinished)

    def _read_event(self, line: bytes) -> None:
        self._events += 1
        self._events_since_counts += 1
        if _USAGE_KEY.search(line):
            self._events_since_counts = 0
        elif self._reading.model or self._events > 3:
            return
        self._reading.read(line[len(b"data:") :])

    def usage(self, request_bytes: int) -> TokenUsage | None:
        self.feed(b"\n")
        reported = usage_from(self._reading.counts, self._reading.model)
        if reported.total_tokens and self._events_since_counts <= 1:  # one closing event may follow
            return reported
        if not reported.model and not reported.total_tokens:
            return None
        # OpenAI's chat streams report nothing unless asked to, and any stream can be cut off before
        # its counts. Such calls are still billed, so they must not be free to a budget.
        return msgspec.structs.replace(
            reported,
            input_tokens=reported.input_tokens or request_bytes // BYTES_PER_TOKEN,
            output_tokens=reported.output_tokens + self._events_since_counts,
            estimated=True,
        )


class _Ends:
    """Collects bytes, and drops the middle of what is too long. Providers put the counts last."""

    def __init__(self) -> None:
        self._kept = bytearray()

    def __bool__(self) -> bool:
        return bool(self._kept)

    def add(self, data: bytes) -> None:
        self._kept += data
        if len(self._kept) > HEAD_BYTES + TAIL_BYTES:
            self._kept[HEAD_BYTES:-TAIL_BYTES] = b"\0"  # no longer valid JSON, wherever the cut fell

    def take(self) -> bytes:
        kept, self._kept = self._kept, bytearray()
        return bytes(kept)


class _Reply(msgspec.Struct, rename="camel"):
    """The few fields that matter. Everything else, a tool call's arguments included, is skipped."""

    model: str | None = None
    model_version: str | None = None
    usage: dict[str, Any] | None = None
    usage_metadata: dict[str, Any] | None = None
    message: "_Reply | str | None" = None  # Anthropic's message_start
    response: "_Reply | str | None" = None  # the events of OpenAI's Responses API


_replies: msgspec.json.Decoder[_Reply | list[_Reply]] = msgspec.json.Decoder(_Reply | list[_Reply])


class _Reading:
    """What a reply has said so far. Counts in a stream are running totals, so later ones replace earlier."""

    def __init__(self) -> None:
        self.model: str | None = None
        self.counts: dict[str, int] = {}

    def read(self, document: bytes) -> None:
        try:
            parsed = _replies.decode(document)
        except (ValueError, RecursionError):
            self._search(document)
            return
        for reply in parsed if isinstance(parsed, list) else [parsed]:
            inner = reply.message or reply.response
            source = inner if isinstance(inner, _Reply) else reply
            self._note(source.model or source.model_version, source.usage or source.usage_metadata)

    def _search(self, fragment: bytes) -> None:
        """Takes the first model name and the last usage object from a document that has a part missing."""
        model = _MODEL.search(fragment)
        self._note(model[1].decode(errors="replace") if model else None, None)
        tail = fragment[-TAIL_BYTES:]
        if starts := [found.end() for found in _USAGE_KEY.finditer(tail)]:
            try:
                counts, _ = json.JSONDecoder().raw_decode(tail[starts[-1] :].decode(errors="replace"))
            except (ValueError, RecursionError):
                return
            self._note(None, counts)

    def _note(self, model: str | None, counts: dict[str, Any] | None) -> None:
        if model:
            self.model = model[:MAX_MODEL_NAME]
        if counts:
            self.counts |= counts_in(counts)
