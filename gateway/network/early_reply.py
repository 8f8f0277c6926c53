"""Reads the reply that a server sent just before it reset the connection.

A server may refuse an upload in the middle and hang up. If the next write is what finds that out, the event
loop closes the socket with the refusal unread.
"""

import asyncio
import socket
import ssl
from contextlib import suppress

from gateway.network.tls import FeedableTls

MAX_EARLY_REPLY = 256 * 1024


class EarlyReplyReader:
    """A second descriptor of a transport's socket. It keeps the connection open until `close`."""

    def __init__(self, transport: asyncio.BaseTransport) -> None:
        self._tls: FeedableTls | None = transport.get_extra_info("ssl_object")
        self._socket: socket.socket = transport.get_extra_info("socket").dup()

    def read(self) -> bytes:
        """Gives the bytes that are left in the socket, decrypted. Call it once the transport is lost."""
        try:
            received = self._socket.recv(MAX_EARLY_REPLY, socket.MSG_DONTWAIT)
        except OSError:
            received = b""
        if self._tls is None:
            return received
        pieces = []
        with suppress(ssl.SSLError):
            self._tls.incoming.write(received)
            while piece := self._tls.read(MAX_EARLY_REPLY):
                pieces.append(piece)
        return b"".join(pieces)

    def close(self) -> None:
        self._socket.close()
