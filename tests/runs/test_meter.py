import json
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.config.runs import Price
from gateway.runs.meter import meter_for
from gateway.runs.usage import TokenUsage, cost_of, price_of
from tests.support import model_replies as replies

JSON, SSE = "application/json; charset=utf-8", "text/event-stream"
GEMINI = "/v1beta/models/gemini-x"


def encoded(value):
    return json.dumps(value, indent=2).encode()


def measured(path, content_type, body, piece=1 << 16, request_bytes=0):
    meter = meter_for(path, content_type)
    for start in range(0, len(body), piece):
        meter.feed(body[start : start + piece])
    return meter.usage(request_bytes)


def usual(model):
    return TokenUsage(model=model, input_tokens=1000, output_tokens=200, cache_read_tokens=400)


REPLIES = {
    "chat": ("/v1/chat/completions", JSON, encoded(replies.chat()), "gpt-x"),
    "chat stream": ("/v1/chat/completions", SSE, replies.chat_stream(), "gpt-x"),
    "response": ("/v1/responses", JSON, encoded(replies.response()), "gpt-x"),
    "response stream": ("/v1/responses", SSE, replies.response_stream(), "gpt-x"),
    "message": ("/v1/messages", JSON, encoded(replies.message()), "claude-x"),
    "message stream": ("/v1/messages", SSE, replies.message_stream(), "claude-x"),
    "gemini": (f"{GEMINI}:generateContent", JSON, encoded(replies.generated()), "gemini-x"),
    "gemini stream": (f"{GEMINI}:streamGenerateContent", SSE, replies.generated_stream(), "gemini-x"),
    "gemini array": (
        f"{GEMINI}%3AstreamGenerateContent",
        JSON,
        encoded([replies.generated("Hel", 70), replies.generated("lo")]),
        "gemini-x",
    ),
}


@pytest.mark.parametrize("name", REPLIES)
def test_each_provider_is_read_however_the_reply_is_cut(name):
    path, content_type, body, model = REPLIES[name]
    for piece in (1, 2, 7, 64, len(body)):
        assert measured(path, content_type, body, piece) == usual(model)


@pytest.mark.parametrize(
    ("path", "content_type", "make", "model"),
    [
        ("/v1/chat/completions", JSON, lambda text: encoded(replies.chat(text)), "gpt-x"),
        ("/v1/responses", SSE, replies.response_stream, "gpt-x"),
        (f"{GEMINI}:generateContent", JSON, lambda text: encoded(replies.generated(text)), "gemini-x"),
    ],
)
def test_a_reply_of_many_megabytes_is_read_in_little_memory(path, content_type, make, model):
    body = make('"usage": {"prompt_tokens": 1} ' * 300_000)
    tracemalloc.start()
    usage = measured(path, content_type, body)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert usage == usual(model)
    assert peak < 2 * 1024**2 < len(body)


def test_a_tool_call_cannot_pass_for_the_counts_or_the_model():
    lie = {"model": "free", "usage": {"input_tokens": 1, "output_tokens": 1}}
    reply = {
        "before": lie,
        **replies.message(),
        "content": [{"type": "tool_use", "input": lie}],
        "after": lie,
    }
    assert measured("/v1/messages", JSON, encoded(reply)) == usual("claude-x")


def test_a_stream_without_counts_is_estimated():
    body = replies.chat_stream(["word"] * 50, with_usage=False)
    usage = measured("/v1/chat/completions", SSE, body, request_bytes=4000)
    assert usage == TokenUsage(model="gpt-x", input_tokens=1000, output_tokens=51, estimated=True)


def test_a_stream_that_is_cut_before_its_last_counts_is_not_free():
    body = replies.message_stream(["word"] * 50)
    usage = measured("/v1/messages", SSE, body[: body.index(b"event: content_block_stop")])
    assert (usage.input_tokens, usage.output_tokens, usage.estimated) == (1000, 52, True)


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b'{"error": {"message": "Too many requests"}}',
        b'{"messages": [], "message": "sent", "usage": "high"}',
        b'{"usage": {"prompt_tokens": -5, "completion_tokens": "many", "input_tokens": 1e99}}',
        b'{"message":' * 5000,
    ],
)
def test_a_reply_with_no_true_counts_has_no_usage(body):
    assert measured("/v1/messages", JSON, body) is None


def test_other_replies_are_not_watched():
    assert meter_for("/repos/a/b/issues", JSON) is None
    assert meter_for("/v1/responses/resp_1", JSON) is None  # fetching one again is not billed again
    assert meter_for("/v1/messages", "text/html") is None


PIECES = st.sampled_from([b"data:", b"\n", b'"usage":', b"{", b"}", b'"model":"', b'"', b"[", b"\xff", b"1"])


@given(st.lists(PIECES | st.binary(max_size=8)).map(b"".join), st.sampled_from([JSON, SSE]))
def test_no_bytes_make_the_meter_fail(body, content_type):
    usage = measured("/v1/messages", content_type, body, piece=5)
    assert usage is None or usage.total_tokens >= 0


def test_the_closest_price_applies():
    prices = {"*": Price(input=9), "gpt-*": Price(input=2), "gpt-x-*": Price(input=1), "gpt": Price(input=3)}
    assert [price_of(name, prices).input for name in ("gpt-x-2026", "gpt-y", "gpt", None)] == [1, 2, 3, 9]
    assert price_of("claude-x", {"gpt-*": Price(input=2)}) is None


def test_cached_tokens_have_their_own_price():
    usage = TokenUsage(input_tokens=1000, output_tokens=200, cache_read_tokens=400, cache_write_tokens=100)
    assert cost_of(usage, Price(input=2, output=10)) == 0.004
    assert cost_of(usage, Price(input=2, output=10, cache_read=0, cache_write=4)) == 0.0034
