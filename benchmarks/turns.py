"""A coding agent's turn: a long conversation goes to a model, and the answer comes back as a stream."""

import json
import random
import sysconfig
from collections.abc import Iterator
from pathlib import Path

PATH = "/v1/chat/completions"
REQUEST_BYTES = 400_000
EVENTS = 200
PAUSE = 0.002  # seconds between events
_WORDS = ("The", " test", " fails", " because", " `parse`", " drops", " the", " last", " line", ".\n\n")


def _event(**fields: object) -> bytes:
    chunk = {"id": "chatcmpl-9fK2mQ7xT4vB8nL1", "object": "chat.completion.chunk", "created": 1790000000}
    return b"data: %b\n\n" % json.dumps({**chunk, "model": "gpt-4o", **fields}, separators=",:").encode()


def _word(number: int) -> bytes:
    choice = {"index": 0, "delta": {"content": _WORDS[number % len(_WORDS)]}, "finish_reason": None}
    return _event(choices=[choice], usage=None)


USAGE = {"prompt_tokens": 100_000, "completion_tokens": EVENTS, "total_tokens": 100_000 + EVENTS}
ANSWER_EVENTS = [*map(_word, range(EVENTS - 2)), _event(choices=[], usage=USAGE), b"data: [DONE]\n\n"]
ANSWER = b"".join(ANSWER_EVENTS)


def conversations(count: int) -> Iterator[bytes]:
    """Request bodies that differ from each other. In each, the agent has read parts of Python's library."""
    chance = random.Random(1)
    files = sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))
    for _ in range(count):
        messages: list[dict[str, object]] = [{"role": "user", "content": "Find out why the test fails."}]
        size = 0
        while size < REQUEST_BYTES:
            file, id = chance.choice(files), f"call_{chance.getrandbits(96):024x}"
            text = file.read_text(errors="replace")
            start = chance.randrange(max(1, len(text) - 8000))
            function = {"name": "read_file", "arguments": json.dumps({"path": file.name, "offset": start})}
            step = [
                {"role": "assistant", "tool_calls": [{"id": id, "type": "function", "function": function}]},
                {"role": "tool", "tool_call_id": id, "content": text[start : start + chance.randrange(8000)]},
            ]
            messages += step
            size += len(json.dumps(step))
        request = {"model": "gpt-4o", "stream": True, "stream_options": {"include_usage": True}}
        yield json.dumps({**request, "messages": messages}).encode()
