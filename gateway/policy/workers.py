"""Worker processes for judging that would hold up the event loop.

A thread would not do: the JSON parser and the CEL library keep the interpreter's lock while they run. Workers
start when they are first needed, and end when they have been idle for a while. An agent has one job under
way at most, so its slow jobs cannot fill them all. A worker is given rules and requests, and no secret.

A request comes here if it has a compressed body or a GraphQL document, if it passes the `QUICK_` sizes in
`policy`, or if its conditions have taken `request.QUICK_SECONDS`. Starting a worker takes about half a
second. If the worker fails or runs out of time, the request is denied.
"""

import asyncio
import contextlib
import logging
import os
import pickle
import socket
import subprocess
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

from msgspec.structs import replace

from gateway.errors import GatewayError
from gateway.policy.action import Action
from gateway.policy.policy import Policy
from gateway.policy.worker_process import FRAME, JOB_SECONDS, PolicySource

logger = logging.getLogger(__name__)

P = ParamSpec("P")
T = TypeVar("T")
IDLE_SECONDS = 300
_COMMAND = (sys.executable, "-P", "-m", "gateway.policy.worker_process")


class _Worker:
    def __init__(self) -> None:
        """Blocks while the process is made."""
        self._socket, far = socket.socketpair()
        self._socket.setblocking(False)
        with far:
            # The gateway's environment holds keys. Its own process group keeps a terminal's Ctrl-C from it.
            environment = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            environment |= {
                name: os.environ[name] for name in ("LD_LIBRARY_PATH", "TZDIR") if name in os.environ
            }
            self.process = subprocess.Popen(
                _COMMAND,
                stdin=far.fileno(),
                stdout=subprocess.DEVNULL,
                env=environment,
                process_group=0,
            )
        self.idle_timer: asyncio.TimerHandle | None = None
        self._policy: Policy | None = None

    async def call(
        self, policy: Policy, action: Action, job: Callable[..., object], *arguments: object
    ) -> Any:
        loop, body = asyncio.get_running_loop(), action.body or b""
        source = None if policy is self._policy else PolicySource.of(policy)
        self._policy = policy
        # The body goes apart from the rest, which saves copying megabytes.
        head = pickle.dumps((source, job, replace(action, body=action.body and b""), arguments))
        await loop.sock_sendall(self._socket, FRAME.pack(len(head), len(body)) + head)
        await loop.sock_sendall(self._socket, body)
        size, _ = FRAME.unpack(await self._read(FRAME.size))
        return pickle.loads(await self._read(size))

    async def _read(self, size: int) -> bytearray:
        found = bytearray()
        while len(found) < size:
            if not (data := await asyncio.get_running_loop().sock_recv(self._socket, size - len(found))):
                raise ConnectionResetError
            found += data
        return found

    async def stop(self) -> None:
        self.process.kill()
        await asyncio.to_thread(self.process.wait)
        self._socket.close()


class Workers:
    def __init__(self, size: int) -> None:
        self._places = asyncio.Semaphore(size)
        self._idle: list[_Worker] = []
        self._agent_locks: dict[str, asyncio.Lock] = {}
        self._jobs_of: Counter[str] = Counter()
        self._tasks: set[asyncio.Task[Any]] = set()

    async def run(
        self,
        job: Callable[Concatenate[Policy, Action, P], T],
        policy: Policy,
        action: Action,
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> T:
        """Calls a module's function in a worker. Raises POLICY_DENIED if that fails or takes too long."""
        agent_id, bound = action.agent.id, partial(job, **keywords)
        lock = self._agent_locks.setdefault(agent_id, asyncio.Lock())
        self._jobs_of[agent_id] += 1
        with contextlib.ExitStack() as held:
            held.callback(self._forget, agent_id)
            await lock.acquire()
            held.callback(lock.release)
            await self._places.acquire()
            held.callback(self._places.release)
            # A job that has begun keeps its places to its end, or an agent could hang up to start another.
            task = self._spawn(self._call(held.pop_all(), policy, action, bound, *arguments))
        succeeded, result = await asyncio.shield(task)
        if not succeeded:
            reason = "The gateway failed, or took too long, while it judged the request"
            message = f"{reason}. Send less in one request, or tell whoever runs this gateway."
            raise GatewayError("POLICY_DENIED", message, rule="builtin:error", reason=reason)
        return result  # type: ignore[no-any-return]

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        while self._idle:
            await self._take_idle(self._idle[-1]).stop()

    async def _call(
        self,
        held: contextlib.ExitStack,
        policy: Policy,
        action: Action,
        job: Callable[..., object],
        *arguments: object,
    ) -> tuple[bool, Any]:
        worker = None
        with held:
            try:
                worker = await self._worker()
                async with asyncio.timeout(JOB_SECONDS):
                    result = await worker.call(policy, action, job, *arguments)
                worker.idle_timer = asyncio.get_running_loop().call_later(IDLE_SECONDS, self._retire, worker)
                self._idle.append(worker)
                worker = None
                return True, result
            except OSError as error:  # TimeoutError is one
                logger.error(
                    "a judging worker failed", extra={"agent": action.agent.id, "error": type(error).__name__}
                )
                return False, None
            finally:
                if worker:
                    await worker.stop()

    async def _worker(self) -> _Worker:
        while self._idle:
            worker = self._take_idle(self._idle[-1])
            if worker.process.poll() is None:
                return worker
            await worker.stop()
        return await asyncio.to_thread(_Worker)

    def _take_idle(self, worker: _Worker) -> _Worker:
        self._idle.remove(worker)
        if worker.idle_timer:
            worker.idle_timer.cancel()
        return worker

    def _retire(self, worker: _Worker) -> None:
        self._spawn(self._take_idle(worker).stop())

    def _spawn(self, work: Any) -> "asyncio.Task[Any]":
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _forget(self, agent_id: str) -> None:
        self._jobs_of[agent_id] -= 1
        if not self._jobs_of[agent_id]:
            del self._jobs_of[agent_id], self._agent_locks[agent_id]
