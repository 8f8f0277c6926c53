"""Passes upstream's side of a call to the agent, without the secrets in it.

A mask has the length of what it hides, so every length in a message stays right. Messages go uncompressed,
since a compressed length would show how well a guess matches a secret beside it.
"""

import asyncio
from urllib.parse import unquote_to_bytes

from gateway.errors import GatewayError
from gateway.network import grpc
from gateway.network.http2.upstream import Http2Reply
from gateway.network.messages import Headers, header_value
from gateway.policy.bodies import media_type
from gateway.proxy.grpc.messages import Message, MessageReader
from gateway.proxy.grpc.statuses import Status, escaped, http_reply_trailers
from gateway.proxy.headers import for_agent
from gateway.proxy.http2.replies import GrpcReplyWriter
from gateway.proxy.scrubbing.scrubber import Scrubber

_NOT_FOR_AGENT = ("content-length", "grpc-encoding", "grpc-accept-encoding")


class GrpcRelay:
    def __init__(
        self, upstream: Http2Reply, messages: MessageReader, agent: GrpcReplyWriter, scrubber: Scrubber
    ) -> None:
        self.message_count = 0
        self._upstream = upstream
        self._messages = messages
        self._agent = agent
        self._scrubber = scrubber

    async def run(self) -> int:
        """Gives the call's status."""
        head = self._upstream.head
        if "grpc-status" in head.fields and self._messages.at_end:
            return self._finish(head.headers)
        is_grpc = grpc.is_grpc(media_type(head.fields.get("content-type", "")))
        if head.status != 200 or not is_grpc or "content-encoding" in head.fields:
            return self._finish(http_reply_trailers(head.status))
        self._agent.prepare(200, "", scrubbed_metadata(head.headers, self._scrubber), open_ended=True)
        await self._agent.write(b"")
        try:
            while message := await self._messages.next():
                await self._pass(message)
                self._messages.release()
        finally:
            self._messages.release()
        return self._finish(self._upstream.stream.trailers)

    async def _pass(self, message: Message) -> None:
        prefix = grpc.prefix_for(sum(map(len, message)))
        while message:
            # All of it is at hand, so no time passes for the scrubber, and it releases nothing early.
            clean = self._scrubber.feed(message.pop(0), 0.0, last=not message, more_announced=True)
            await self._agent.write(prefix + clean)
            prefix = b""
            if message:
                await asyncio.sleep(0)
        self.message_count += 1

    def _finish(self, trailers: Headers) -> int:
        if (status := header_value(trailers, "grpc-status")) is None:
            message = "Upstream ended the call without a status. It may have acted: check before repeating."
            raise GatewayError("UPSTREAM_FAILED", message)
        self._agent.finish(scrubbed_metadata(trailers, self._scrubber))
        return (
            int(status) if status.isascii() and status.isdigit() and len(status) < 3 else Status.UNKNOWN.value
        )


def scrubbed_metadata(headers: Headers, scrubber: Scrubber) -> Headers:
    """Masks each value as its client will decode it, and then as it is written."""
    clean = []
    for name, value in for_agent(headers):
        lower_name = name.lower()
        if lower_name in _NOT_FOR_AGENT:
            continue
        if lower_name == "grpc-message":
            value = escaped(scrubber.whole(unquote_to_bytes(value.encode("latin-1"))))
        elif grpc.is_binary(lower_name):
            try:
                value = grpc.encode_binary([scrubber.whole(each) for each in grpc.decode_binary(value)])
            except ValueError:
                continue
        written = _masked(value, scrubber)
        if written == value or not grpc.is_binary(lower_name):  # stars are no base64
            clean.append((_masked(name, scrubber), written))
    return tuple(clean)


def _masked(text: str, scrubber: Scrubber) -> str:
    return scrubber.whole(text.encode("latin-1")).decode("latin-1")


def upstream_fault(what: str) -> GatewayError:
    message = f"A message of the reply {what}, so it cannot be checked for secrets and is withheld."
    return GatewayError("UPSTREAM_FAILED", message, headers={"x-should-retry": "false"})
