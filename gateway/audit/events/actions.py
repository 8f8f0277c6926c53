"""The events of an agent's request."""

from typing import Any, Literal, Required, TypedDict

from gateway.audit.events.base import EventType


class TraceContext(TypedDict, total=False):
    """What a request's span needs beyond the other facts."""

    started_us: Required[int]
    """When the request began, in microseconds since 1970."""
    parent: str
    """The id of the span in which the request was made."""
    sampled: bool
    """Whether the caller marked the trace as sampled."""
    tracestate: str
    """The caller's `tracestate` header."""


class RequestVerdict(TypedDict, total=False):
    """What was asked and what was decided. A key is present once the request has got that far."""

    method: Required[str]
    """The HTTP method, as it was sent."""
    via: Literal["base_url", "proxy", "tunnel"]
    """How the request reached the gateway: at a service's base URL, as a plain proxy request, or in a
    `CONNECT` tunnel.
    """
    mode: Literal["dry_run", "simulation"]
    """The agent's mode. It is absent if the mode is `enforced`."""
    workload: dict[str, str]
    """The pod or CI job, if the agent authenticated with a workload token."""
    scheme: str
    """The scheme of the target URL."""
    host: str
    """The host of the target URL."""
    port: int
    """The port of the target URL."""
    path: str
    """The path of the target URL. In a very long one, each long segment keeps its start and its end."""
    query: str
    """The query string, with the values of secret parameters masked."""
    websocket: bool
    """True if the request opens a WebSocket."""
    socket_id: str
    """For a message on a WebSocket, the `action_id` of the request that opened the socket."""
    message: str
    """The type or method of that message."""
    message_sha256: str
    """The SHA-256 of that message as it was sent. `body_sha256` is of what the rules read."""
    started_by: Literal["upstream"]
    """Present if the server began a call on a WebSocket that no message had asked for."""
    grpc: bool
    """True for a gRPC call."""
    open_stream: bool
    """True if `body_size` and `body_sha256` cover only the first message of a gRPC stream."""
    passthrough: bool
    """True for a tunnel whose content the gateway does not read."""
    credential: Literal["client", "follow_up"]
    """Present if the gateway sent a credential that the client brought: its own login (`client`), or a token
    from an earlier reply (`follow_up`).
    """
    body_size: int
    """The size of the body in bytes, if the gateway read it whole before deciding."""
    body_sha256: str | None
    """The SHA-256 of that body."""
    payload: Any
    """The redacted body, if a rule asks for it to be recorded. Over 10 KB, only its size, SHA-256, shape and
    an `excerpt` of about 8,000 characters are kept. A multipart form keeps its `parts`, and a binary file in
    it only its name, type and size.
    """
    leaks: list[dict[str, str]]
    """The name and place of each known secret that the leak guard found in the request."""
    key_shapes: list[str]
    """The kinds of text in the request that look like API keys."""
    decision: dict[str, Any]
    """What the rules decided. It has the `verdict`, the `rule` that gave it, the `reason`, the `risk`, the
    capabilities that were required, matched and missing, and the first 20 `operations`. `policy_version`
    identifies the rules in force, and `input_hash` the request as it was judged. Where none of your rules
    decided, `rule` is `default:<service>:<access>`, or a name that starts with `builtin:`.
    """
    summary: str
    """The request in a sentence, if it was approved or its rule has a summary."""
    lookup_for: str
    """Present if the gateway made this read itself, to write the summary of the request with this
    `action_id`.
    """
    approval: dict[str, Any]
    """The approval that let the request through: its `id`, `approved_by`, and its `kind`, which is `once`,
    `window`, `override` or `timeout`.
    """
    allowance: dict[str, Any]
    """What allowed the request to reach a host that is not in the config."""
    tool_profile: str
    """The tool whose profile lists this call."""
    reserved: dict[str, Any]
    """The most that a model call can use, which is held against its budgets. It has the form of `usage`."""
    trace: TraceContext
    """The request's trace context. It is present only while spans are exported."""
    code: str
    """The [error code](errors.md) that the agent got, if the request was not sent."""
    reason: str
    """Why the request was not sent."""
    shortened: dict[str, Any]
    """The size and hash of a path or query that was cut, in a request that was not sent."""
    approval_id: str
    """The approval that a request that was not sent waits for, or was refused by."""


class RequestCompletion(TypedDict, total=False):
    """How a request that was sent ended."""

    method: str
    """The HTTP method."""
    host: str | None
    """The host that the request went to."""
    path: str | None
    """The path of the request."""
    workload: dict[str, str]
    """The pod or CI job, if the agent authenticated with a workload token."""
    status: int
    """The HTTP status of the reply."""
    request_bytes: int
    """The size of the request's body."""
    request_sha256: str
    """The SHA-256 of the request's body."""
    response_bytes: int
    """The size of the reply's body."""
    response_sha256: str
    """The SHA-256 of the reply's body."""
    masked: list[str]
    """The fields that a rule's `mask` hid in the reply."""
    reply_withheld: str
    """Why the body of an error or a redirect could not be masked, and so was withheld."""
    leaks: list[dict[str, str]]
    """The known secrets that were found in the request while it was being sent."""
    key_shapes: list[str]
    """The kinds of text that look like API keys and were found while the request was being sent."""
    grpc_status: int
    """The status of a gRPC call."""
    socket_id: str
    """For a message on a WebSocket, the `action_id` of the request that opened the socket."""
    request_messages: int
    """How many messages the agent sent, in a gRPC call or on a WebSocket whose messages are judged."""
    response_messages: int
    """How many messages the server sent there."""
    refused_messages: int
    """How many of the agent's messages were refused."""
    bulk_messages: int
    """How many of `request_messages` held audio."""
    upstream_ms: float
    """How long the server took to begin its reply, in milliseconds."""
    usage: dict[str, Any]
    """What a model call used: `model`, `input_tokens` (cached ones included), `output_tokens` (reasoning
    included), `cache_read_tokens`, `cache_write_tokens`, `total_tokens` and `cost`. Where they apply, it also
    has `tier`, `web_searches`, `images`, and counts of audio and image tokens.
    """
    duration_ms: float
    """How long the whole request took, in milliseconds."""
    error: str
    """What went wrong, if the request did not end normally."""
    reason: str
    """More about that error."""


ACTION_AUTHORIZED = EventType("action.authorized", "execution", RequestVerdict)
"""An agent's request was allowed. This record is on disk before the request is sent."""
ACTION_DENIED = EventType("action.denied", "execution", RequestVerdict, "warning", "failure")
"""An agent's request was refused, and was not sent."""
ACTION_PROPOSED = EventType("action.proposed", "execution", RequestVerdict)
"""A request was neither sent nor refused. It was a dry run or a call of a token URL, it waits for approval,
or the agent left.
"""
ACTION_COMPLETED = EventType("action.completed", "execution", RequestCompletion)
"""A request that was sent has ended. The outcome is `failure` after an error, or a status of 400 or more."""
