"""Serves listening sockets from threads, beside a main thread that waits for the command."""

import select
import signal
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from gateway.util.open_files import raise_open_file_limit

MAX_CONNECTIONS = 1024  # of one server; further ones wait in the kernel's queue
_OPEN_FILES = 8192
_RETRY_SECONDS = 0.1

Handler = Callable[[socket.socket], None]


class Server:
    """Gives each connection a thread. A datagram socket's handler is called with it when it can be read."""

    def __init__(self, handlers: Mapping[socket.socket, Handler], limit: int = MAX_CONNECTIONS) -> None:
        self._handlers = {sock.fileno(): (sock, handler) for sock, handler in handlers.items()}
        self._limit = limit
        self._open = 0
        self._is_closed = False
        self._changed = threading.Condition()
        self._wake, self._woken = socket.socketpair()
        self._thread = threading.Thread(target=self._run, daemon=True)
        # Threads inherit this mask. A signal that one of them took would not wake the main thread.
        previous = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        try:
            self._thread.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, previous)

    def close(self, grace: float = 0) -> None:
        """Closes the listening sockets, and gives open connections `grace` seconds to end."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        self._wake.close()
        self._thread.join()
        for sock in (self._woken, *(sock for sock, _ in self._handlers.values())):
            sock.close()
        with self._changed:
            self._changed.wait_for(lambda: not self._open, grace)

    def _run(self) -> None:
        poll = select.poll()
        poll.register(self._woken, select.POLLIN)
        for sock, _ in self._handlers.values():
            sock.setblocking(False)
            poll.register(sock, select.POLLIN)
        while True:
            for descriptor, _event in poll.poll():
                with self._changed:
                    self._changed.wait_for(lambda: self._is_closed or self._open < self._limit)
                    if self._is_closed:
                        return
                sock, handler = self._handlers[descriptor]
                if sock.type == socket.SOCK_DGRAM:
                    with suppress(OSError):
                        handler(sock)
                else:
                    self._accept(sock, handler)

    def _accept(self, listening: socket.socket, handler: Handler) -> None:
        try:
            client, _ = listening.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError:  # out of descriptors, until a connection ends
            time.sleep(_RETRY_SECONDS)
            return
        self._count(1)
        try:
            threading.Thread(target=self._serve, args=(client, handler), daemon=True).start()
        except RuntimeError:  # out of threads
            client.close()
            self._count(-1)

    def _serve(self, client: socket.socket, handler: Handler) -> None:
        try:
            with client, suppress(OSError):
                handler(client)
        finally:
            self._count(-1)

    def _count(self, change: int) -> None:
        with self._changed:
            self._open += change
            self._changed.notify_all()


def allow_enough_open_files() -> None:
    """Each connection takes two descriptors. Call it after the sandbox has started, which keeps its limit."""
    raise_open_file_limit(_OPEN_FILES)
