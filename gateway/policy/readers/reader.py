"""What the module of a protocol reader declares."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, NamedTuple, Protocol

from gateway.config.services import Service
from gateway.errors import GatewayError
from gateway.network.messages import Headers
from gateway.policy.action import Action
from gateway.policy.operation import Access, Operation
from gateway.policy.request import Request

POST, GET_OR_POST = ("POST",), ("GET", "POST")


class RequestKind(NamedTuple):
    """One kind of operation that a reader can find. The rule linter checks rules against these."""

    protocol: str  # empty where every service has it
    operation: str  # a final `*` stands for any name
    access: Access
    methods: Collection[str]
    fields: tuple[str, ...] = ()  # those of the keys `tool`, `ref` and `field` that can match it


class CallIdentity(NamedTuple):
    digest: str  # the same for a request and for its retry
    call_id: Any  # the id by which the client would cancel the call


class Refusal(NamedTuple):
    """The gateway's error in a protocol's own format."""

    status: int
    headers: dict[str, str]  # besides the usual ones, or in their place
    body: bytes


class SocketEndpoints(NamedTuple):
    """Where a protocol is spoken over a WebSocket. `gateway/proxy/sockets/protocols/` reads the messages."""

    last_segments: tuple[str, ...]
    at_base_path: bool = True  # and at the service's own URL
    hosts: tuple[str, ...] = ()  # patterns of those that speak it whatever the service's `protocol` says
    opens_as_read: bool = False  # some of its reads need a socket
    # A rule that reads this field of a POST to such a path shows that the protocol is spoken there.
    body_field: str = ""


class ApiReader(Protocol):
    """Reads a protocol that has no one endpoint, since every request to the service is in it."""

    def needs_body(self, service: Service, request: Request) -> bool:
        """Whether `operations` would read the body. It does no costly work, and raises Unreadable."""

    def operations(self, service: Service, request: Request) -> list[Operation]:
        """Gives all that the request does, in place of what its method says. Raises Unreadable."""

    def loader(self, service: Service, action: Action) -> Callable[[], object] | None:
        """Gives blocking work after which this process can read the action quickly, if there is any."""

    def refusal(self, error: GatewayError, request: Headers, request_id: str) -> Refusal:
        """Writes an error for the client that sent these headers."""


def matches_name(pattern: str, kind: RequestKind) -> bool:
    return fnmatchcase(kind.operation, pattern)


@dataclass(frozen=True, slots=True, kw_only=True)
class ProtocolReader:
    """Finds the operations of one protocol. Its module declares one as `READER`."""

    # Whether the request has a form in which this protocol travels. The body may still be unread.
    may_carry: Callable[[Request], bool] = lambda _request: False
    # Whether the request goes to where this protocol is spoken, given the path of the service's URL.
    is_endpoint: Callable[[Request, str], bool] = lambda _request, _path: False
    # Takes the request and whether it is at the endpoint. Gives its operations, or none if it is not of this
    # protocol. Raises Unreadable.
    read: Callable[[Request, bool], list[Operation]] = lambda _request, _at_endpoint: []
    # False where the head names the operations, so that the body may stream.
    reads_body: bool = True
    # Identifies a held call, for a protocol whose retries differ from the first attempt in their bytes.
    identify_call: Callable[[Request], CallIdentity | None] | None = None
    sockets: SocketEndpoints | None = None
    # In place of the above, imports and gives the reader of a whole API.
    api: Callable[[], ApiReader] | None = None
    # How the `Authorization` of that API's clients starts. They get its `refusal`.
    signature_scheme: str = ""

    # The rest is for the rule linter.
    kinds: tuple[RequestKind, ...]
    # Whether a rule's `operation` pattern is evidently meant for this one of `kinds`.
    may_match: Callable[[str, RequestKind], bool] = matches_name
    # From a name that people write by mistake to the operation that they mean.
    mistaken_names: Mapping[str, str] = field(default_factory=dict)
