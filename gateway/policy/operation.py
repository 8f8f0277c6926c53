"""One thing that a request does. A batch or a push does several."""

from typing import Any, Literal

import msgspec

Access = Literal["read", "write"]
READ_METHODS = frozenset({"GET", "HEAD", "OPTIONS"})
MAX_SHOWN = 200  # characters of a name that the agent chose


class Unreadable(Exception):
    """The request cannot be judged. The message completes "The request cannot be judged: ..."."""

    code = "POLICY_DENIED"


class Ambiguous(Unreadable):
    """Servers would differ on where the request goes."""

    code = "AMBIGUOUS_REQUEST"


class TooCostly(Exception):
    """Judging this request would hold up the event loop, so a worker process has to do it."""


class Operation(msgspec.Struct, frozen=True):
    access: Access
    name: str = ""  # "tools/call", "mutation.closeIssue", "push"; empty for plain HTTP
    tool: str = ""
    ref: str = ""
    arguments: dict[str, Any] = {}
    deletes: bool = False
    unread: str = ""  # why its arguments are not known, if they are not
    # These two are GraphQL's, and are filled in only where a rule has a use for them.
    fields: dict[str, list[dict[str, Any]]] = {}  # by `name` and by `parent.name`: the arguments of each use
    aliases: tuple[tuple[str, str], ...] = ()  # each with the name of its field

    def recorded(self) -> dict[str, Any]:
        fields = {"access": self.access, "name": self.name, "tool": self.tool, "ref": self.ref}
        return {key: value[:MAX_SHOWN] for key, value in fields.items() if value}

    @property
    def words(self) -> tuple[str, str, str, str]:
        """The words that name it, as in "push deleting refs/heads/old". Those that it lacks are empty."""
        return self.name, "deleting" if self.deletes and self.ref else "", self.tool, self.ref

    def __str__(self) -> str:
        return " ".join(filter(None, self.words))[:MAX_SHOWN]


_READ, _WRITE, _DELETE = Operation("read"), Operation("write"), Operation("write", deletes=True)
WEBSOCKET_READ, WEBSOCKET_WRITE = Operation("read", "websocket"), Operation("write", "websocket")
# The same two for a socket whose messages are all judged. They are told apart by identity.
JUDGED_SOCKET_READ, JUDGED_SOCKET_WRITE = Operation("read", "websocket"), Operation("write", "websocket")


def plain_operation(method: str) -> Operation:
    """What a request does, as far as its method tells."""
    if method in READ_METHODS:
        return _READ
    return _DELETE if method == "DELETE" else _WRITE
