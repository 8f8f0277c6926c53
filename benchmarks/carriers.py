"""Reads and held writes over each carrier: HTTP, gRPC, judged WebSockets and an MCP server on stdio.

The crash test and the soak both send this load. Each request has an id that its record also has: a trace
id, or for a socket's message its hash. Several callers race for each grant, and an approver grants whatever
waits.
"""

import json
import secrets
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import grpc
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from tests.support.gateway import AGENT_TOKEN, Gateway
from tests.support.grpc_server import GrpcServer
from tests.support.load import repeating, trace_ids, traced
from tests.support.mcp_peers import plain_service, processes_with
from tests.support.socket_server import SocketServer
from tests.support.upstream import Upstream
from tests.support.waiting import eventually

DEFAULT = {"read": "allow", "write": "require_approval"}
PAUSE = 0.02  # after a call that failed, because the gateway is dead or the call is still held

Calls = list[Callable[[], object]]
Item = TypeVar("Item")


class Arrived(NamedTuple):
    """A request that an upstream has read."""

    id: str
    is_write: bool


def _take_all(items: list[Item]) -> list[Item]:
    """Empties a list to which a server's thread may still append."""
    taken = items[:]
    del items[: len(taken)]
    return taken


class Http:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._upstream = Upstream(folder)
        stack.callback(self._upstream.close)
        self.services = {"api": self._upstream.service(default=DEFAULT)}

    def calls(self, gateway: Gateway, stack: ExitStack) -> Calls:
        agent = gateway.agent()
        stack.callback(agent.close)
        reads = [lambda: agent.get("/api/read", headers=traced())] * 4
        writes = [lambda n=n: agent.post("/api/write", json={"n": n % 2}, headers=traced()) for n in range(4)]
        return [*reads, *writes]

    def take_arrived(self) -> list[Arrived]:
        seen = _take_all(self._upstream.seen)
        return [Arrived(id, each.path == "/write") for id, each in zip(trace_ids(seen), seen, strict=True)]


class Grpc:
    READ, WRITE = "/chaos.Store/Read", "/chaos.Store/Write"

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._server = GrpcServer(folder)
        stack.callback(self._server.close)
        self.services = {"rpc": self._server.settings(default=DEFAULT, reads=[self.READ[1:]])}

    def calls(self, gateway: Gateway, stack: ExitStack) -> Calls:
        channel = stack.enter_context(self._server.channel(gateway))

        def call(method: str) -> None:
            with suppress(grpc.RpcError):
                stream = channel.stream_stream(method)
                list(stream(iter([b"a", b"b"]), metadata=list(traced().items()), timeout=30))
                return
            time.sleep(PAUSE)

        return [partial(call, method) for method in (self.READ, self.WRITE, self.WRITE)]

    def take_arrived(self) -> list[Arrived]:
        seen = _take_all(self._server.seen)
        return [
            Arrived(id, call.method == self.WRITE) for id, call in zip(trace_ids(seen), seen, strict=True)
        ]


class Sockets:
    READ, WRITE = "resources/read", "tools/call"
    BURST = 5  # messages that are sent before any reply is read

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._server = SocketServer()
        stack.callback(self._server.close)
        self.services = {
            "model": self._server.service(use="openai"),
            "tools": self._server.service("/mcp", protocol="mcp", default=DEFAULT),
        }

    def calls(self, gateway: Gateway, stack: ExitStack) -> Calls:
        def rpc(method: str) -> object:
            return {"jsonrpc": "2.0", "id": secrets.token_hex(16), "method": method, "params": {"name": "a"}}

        def create() -> object:
            return {"type": "response.create", "model": "gpt-4o", "input": secrets.token_hex(16)}

        def converse(path: str, message: Callable[[], object], count: int) -> None:
            url = f"ws://127.0.0.1:{gateway.proxy_port}{path}"
            headers = {"Authorization": f"Bearer {AGENT_TOKEN}"}
            try:
                with connect(url, additional_headers=headers, proxy=None, max_queue=None) as socket:
                    for _ in range(10):
                        for _ in range(count):
                            socket.send(json.dumps(message()))
                        for _ in range(count):
                            socket.recv(30)
            except (OSError, WebSocketException):
                time.sleep(PAUSE)

        return [
            partial(converse, "/model/v1/responses", create, self.BURST),
            partial(converse, "/tools", partial(rpc, self.READ), self.BURST),
            *[partial(converse, "/tools", partial(rpc, self.WRITE), 1)] * 2,
        ]

    def take_arrived(self) -> list[Arrived]:
        texts = (text for _, _, text in _take_all(self._server.seen))
        return [Arrived(sha256(text.encode()).hexdigest(), self.WRITE in text) for text in texts]


class Stdio:
    READ, WRITE = "get_item", "put_item"

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder = folder / "stdio"
        self._read_up_to = 0
        self.services = {"notes": plain_service(self._folder)}

    def calls(self, gateway: Gateway, stack: ExitStack) -> Calls:
        agent = gateway.agent()
        stack.callback(agent.close)

        def call(tool: str) -> None:
            trace = traced()
            params = {
                "name": tool,
                "_meta": {"io.modelcontextprotocol/protocolVersion": "2026-07-28", **trace},
            }
            message = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}
            if not agent.post("/notes/mcp", json=message, headers=trace).is_success:
                time.sleep(PAUSE)

        return [partial(call, tool) for tool in (self.READ, self.WRITE, self.WRITE)]

    def take_arrived(self) -> list[Arrived]:
        whole_lines = b""
        with suppress(FileNotFoundError), (self._folder / "read.jsonl").open("rb") as record:
            record.seek(self._read_up_to)
            whole_lines = b"".join(record.read().rpartition(b"\n")[:2])
        self._read_up_to += len(whole_lines)
        lines = (line for line in whole_lines.splitlines() if line.endswith(b"}") and b"tools/call" in line)
        calls = (json.loads(line)["params"] for line in lines)
        return [Arrived(c["_meta"]["traceparent"].split("-")[1], c["name"] == self.WRITE) for c in calls]

    def wait_until_no_server_is_left(self) -> None:
        eventually(lambda: not processes_with(self._folder))


class Carriers:
    """The upstreams of all four. `config` is what a gateway needs to reach them."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.stdio = Stdio(folder, stack)
        self._carriers = {
            "HTTP": Http(folder, stack),
            "gRPC": Grpc(folder, stack),
            "WebSockets": Sockets(folder, stack),
            "stdio": self.stdio,
        }
        self.arrived: dict[str, list[Arrived]] = {name: [] for name in self._carriers}
        self.writes = dict.fromkeys(self._carriers, 0)
        services = {name: each for one in self._carriers.values() for name, each in one.services.items()}
        self.config: dict[str, Any] = {"services": services, "approvals": {"hold": "200ms"}}

    def collect(self) -> None:
        """Brings `arrived` and `writes` up to date."""
        for name, carrier in self._carriers.items():
            taken = carrier.take_arrived()
            self.arrived[name] += taken
            self.writes[name] += sum(each.is_write for each in taken)

    @contextmanager
    def load(self, gateway: Gateway, names: Collection[str]) -> Iterator[None]:
        """Loads these carriers during the block, which begins once each has delivered a write."""

        def approve() -> None:
            time.sleep(0.03)
            pending = gateway.admin.get("/approvals", params={"status": "pending"})
            for approval in pending.json().get("data", ()):
                gateway.admin.post(f"/approvals/{approval['id']}/approve")

        def each_has_written() -> bool:
            self.collect()
            return all(self.writes[name] > before[name] for name in names)

        self.collect()
        before = dict(self.writes)
        with ExitStack() as stack:
            calls = [call for name in names for call in self._carriers[name].calls(gateway, stack)]
            with repeating(approve, *calls):
                eventually(each_has_written, 90)
                yield

    def __str__(self) -> str:
        return ", ".join(f"{len(arrived):,} over {name}" for name, arrived in self.arrived.items())
