"""What the bodies that stand between upstream's connection and the relay have in common."""

from abc import ABC, abstractmethod
from collections.abc import Set

from msgspec.structs import replace

from gateway.network.connection import ReplyHead

# These describe the bytes that upstream sent, and are not true of any others.
OUTDATED_HEADERS = frozenset(
    {"content-length", "content-encoding", "content-md5", "digest", "content-digest", "repr-digest"}
)


class RewrittenBody(ABC):
    """A changed copy of upstream's body. Call `open` first, and then read it as the connection is read."""

    def __init__(self) -> None:
        self._ready = b""  # rewritten, and not yet passed on
        self._is_read = False  # nothing more will be added to that

    @abstractmethod
    async def open(self, head: ReplyHead) -> ReplyHead:
        """Gives the head that goes with the changed body."""

    @abstractmethod
    async def read_before(self, deadline: float | None) -> bytes | None:
        """Gives the next bytes, b"" at the end, or None if there are none by the deadline."""

    @property
    def at_end(self) -> bool:
        return self._is_read and not self._ready

    def read_nowait(self) -> bytes:
        ready, self._ready = self._ready, b""
        return ready

    async def read(self) -> bytes:
        return await self.read_before(None) or b""


def without_headers(head: ReplyHead, lower_names: Set[str]) -> ReplyHead:
    headers = tuple(header for header in head.headers if header[0].lower() not in lower_names)
    fields = {name: value for name, value in head.fields.items() if name not in lower_names}
    return replace(head, headers=headers, fields=fields)
