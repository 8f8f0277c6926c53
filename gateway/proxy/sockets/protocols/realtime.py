"""OpenAI's Realtime API. The model belongs to the session, so each event is judged with it as its `model`.

The server keeps the conversation. When it detects the end of a turn in the audio, it starts a response by
itself, and it may transcribe the audio with a second model.

If several models may be in effect, the strictest decision holds. A model stays in effect until the server
confirms another in answer to a later update. Audio is judged again when the rules, the agent or the model
change.

A response that the server starts is recorded before the agent sees any of it. If the rules would deny or hold
it, or a limit leaves no room, the gateway cancels it and tells the agent why. An approval of the audio under
the same rules covers it. A transcription is charged when the server reports it, so one that is unfinished
when the socket closes is not.
"""

import msgspec

from gateway.errors import GatewayError
from gateway.policy.operation import Unreadable
from gateway.proxy.body_fields import json_members
from gateway.proxy.sockets.protocols.envelope import (
    MAX_SCALAR,
    Envelope,
    is_object,
    member_pattern,
    members_of,
    scalar,
)
from gateway.proxy.sockets.protocols.openai import (
    CREATE,
    OpenAiProtocol,
    ResponseCall,
    ServerEvent,
    bare,
    error_object,
    model_in,
    type_of,
)
from gateway.proxy.sockets.protocols.protocol import UPKEEP, Addressing, Intent, Metering, OpenCall, Progress
from gateway.runs.formats import SOCKET_RESPONSE, Endpoint
from gateway.util.ids import new_request_id

AUDIO = "input_audio_buffer.append"
TRANSCRIBED = "conversation.item.input_audio_transcription.completed"
TRANSCRIPTION = Endpoint("", "transcription")
MAX_ASKED_MODELS = 64  # in the life of one socket
_COMMON_KEYS = frozenset({"type", "event_id"})
# These bring no content, and start no response. Each has the further keys that it may have.
_UPKEEP = {
    "response.cancel": ("response_id",),
    "input_audio_buffer.commit": (),
    "input_audio_buffer.clear": (),
    "output_audio_buffer.clear": (),
    "conversation.item.truncate": ("item_id", "content_index", "audio_end_ms"),
}
# Where a session names the model that transcribes, in the present API and in its beta.
_TRANSCRIBER_PATHS = (("audio", "input", "transcription"), ("input_audio_transcription",))


class Realtime(OpenAiProtocol):
    FAMILIES = ("response.", "session.update", "transcription_session.", "conversation.item.", "input_audio_")
    CALL_PATTERN = member_pattern("type", *FAMILIES)

    def __init__(self, query: str) -> None:
        super().__init__(query)
        # The server may refuse to change its model, so each that was asked for counts until it confirms one.
        # Each has the number of the last update that asked for it, and the latest comes last.
        self._models = dict.fromkeys(self.url_models, 0)
        self._updates_sent = self._updates_confirmed = 0
        self._asked_models = set(self.url_models)
        self._reported_model: str | None = None  # it may be a longer name than the rules know
        self._transcriber: str | None = None

    def addressing(self, message: Envelope) -> Addressing:
        members = message.members
        return Addressing(scalar(members, "event_id"), is_urgent=scalar(members, "type") == "response.cancel")

    def read(self, message: Envelope) -> Intent:
        kind, members = type_of(message), message.members
        further = members.keys() - _COMMON_KEYS
        if kind in _UPKEEP and further <= set(_UPKEEP[kind]) and len(message.data) <= MAX_SCALAR:
            return UPKEEP
        if kind == AUDIO and further == {"audio"} and len(message.data) - len(members["audio"]) <= MAX_SCALAR:
            return Intent("bulk", kind, self.posts(bare(kind), self._in_effect()))
        named = _named_models(message)
        if len(self._asked_models.union(named)) > MAX_ASKED_MODELS:
            raise Unreadable(f"this socket has asked for {MAX_ASKED_MODELS} models; open a new one")
        posts = self.posts(message, named + self._in_effect())
        return Intent("action", kind, posts, kind == CREATE, self._metering() if kind == CREATE else None)

    def note_sent(self, message: Envelope, intent: Intent, reserved: int) -> OpenCall | None:
        if "session" in message.members or intent.name.endswith("session.update"):
            self._updates_sent += 1
            for model in _named_models(message):
                self._asked_models.add(model)
                self._models.pop(model, None)
                self._models[model] = self._updates_sent
        return super().note_sent(message, intent, reserved)

    def follow_other(self, event: ServerEvent) -> Progress | None:
        if event.session:
            if event.type.endswith("session.updated"):
                self._updates_confirmed = min(self._updates_confirmed + 1, self._updates_sent)
            self._note_session(bytes(event.session))
        elif event.type == TRANSCRIBED:
            metering = Metering(TRANSCRIPTION, self._transcriber)
            return Progress(OpenCall(None), "done", Intent("action", "transcription", metering=metering))
        elif event.type == "error":
            # A response that has started always ends in `response.done`.
            cause = scalar(json_members(bytes(event.error)) or {}, "event_id")
            for call in self.responses:
                if not call.has_started and (call.key == cause or not (cause or call.is_followed)):
                    self.calls.remove(call)
                    return Progress(call, "failed")
        elif event.response_id:
            return next(
                (Progress(each) for each in self.responses if each.response_id == event.response_id), None
            )
        return None

    def unasked(self) -> Intent:
        return Intent(
            "action", CREATE, self.posts(bare(CREATE), self._in_effect()), metering=self._metering()
        )

    def cancellation(self, call: OpenCall) -> bytes:
        assert isinstance(call, ResponseCall)
        # With an id of its own, an error about it is not taken for one about the agent's call.
        event = {"type": "response.cancel", "event_id": new_request_id(), "response_id": call.response_id}
        return msgspec.json.encode(event)

    def refusal(self, message: Envelope, error: GatewayError) -> bytes:
        failure = {**error_object(error), "event_id": scalar(message.members, "event_id")}
        return msgspec.json.encode({"type": "error", "event_id": new_request_id(), "error": failure})

    def _in_effect(self) -> list[str]:
        reported = self._reported_model
        # Any other name is the server's longer one for the model of the URL.
        if reported and (reported in self._asked_models or not self.url_models):
            return [*self._models, reported]
        return list(self._models)

    def _metering(self) -> Metering:
        model = self._reported_model or next(reversed(self._models), None)
        return Metering(SOCKET_RESPONSE, model, is_stateful=True)

    def _note_session(self, session: bytes) -> None:
        if model := _model_at(session, ()):
            self._reported_model = model
            if next(reversed(self._models), None) == model:
                # The server answers in order, so a later update may still change the model.
                self._models = {
                    each: update
                    for each, update in self._models.items()
                    if each == model or update > self._updates_confirmed
                }
        for path in _TRANSCRIBER_PATHS:
            self._transcriber = _model_at(session, path) or self._transcriber


def _named_models(message: Envelope) -> list[str]:
    members = message.members
    inner = (
        members_of(bytes(members[key])) for key in ("session", "response") if is_object(members.get(key))
    )
    return [model for each in (members, *inner) for model in model_in(each)]


def _model_at(session: bytes, path: tuple[str, ...]) -> str | None:
    members = json_members(session) or {}
    for key in path:
        members = json_members(bytes(members.get(key, b""))) or {}
    model = scalar(members, "model")
    return model if isinstance(model, str) else None
