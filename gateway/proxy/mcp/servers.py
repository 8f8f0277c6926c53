"""Takes a recorded request to a started server, and bounds the number and the lives of the processes."""

import asyncio
import logging
import math
import secrets
import time
from dataclasses import dataclass
from http import HTTPStatus

from gateway.audit.event import Event
from gateway.audit.events.mcp import MCP_SERVER_STARTED, MCP_SERVER_STOPPED
from gateway.audit.log import AuditLog
from gateway.config.live import LiveConfig
from gateway.config.services import Service
from gateway.credentials.broker import Authorized, Credentials
from gateway.errors import GatewayError
from gateway.fairness.scheduler import Payer, run_scheduled
from gateway.identity.identities import Identities
from gateway.network.messages import header_value
from gateway.policy.action import Action
from gateway.policy.capabilities import may_use
from gateway.proxy.mcp.messages import PROTOCOL_VERSION, Message, messages_of
from gateway.proxy.mcp.process import ServerFault, ServerProcess, order_for
from gateway.proxy.mcp.session import MAX_KEPT_MESSAGE, Session, SessionOwner
from gateway.proxy.mcp.streams import MessageStream
from gateway.proxy.scrubbing.scrubber import Needles
from gateway.runs.registry import RunRegistry
from gateway.runs.run import run_key
from gateway.sandbox.gateway_files import gateway_files

logger = logging.getLogger(__name__)

MAX_SESSIONS = 128  # of one agent
SESSION_SECONDS = 24 * 3600  # without a request
FIRST_PAUSE, LONGEST_PAUSE = 0.25, 60.0  # before a start that follows a fault
PAUSE_IN_REQUEST = 2.0  # a request waits out a pause this short
FAULTS_REMEMBERED = 120  # seconds


@dataclass
class _Running:
    """A session's process, with what it was started from."""

    process: ServerProcess
    launch: tuple[object, ...]
    secrets: tuple[str, ...]
    action: Action  # the latest request, and its credential
    credential: Authorized
    by: Event
    ready: asyncio.Future[None]
    task: asyncio.Task[None] | None = None


class StartedServers:
    def __init__(
        self,
        config: LiveConfig,
        identities: Identities,
        credentials: Credentials,
        runs: RunRegistry,
        log: AuditLog,
    ) -> None:
        self._config = config
        self._identities = identities
        self._credentials = credentials
        self._runs = runs
        self._log = log
        self._sessions: dict[tuple[SessionOwner, str | None], Session] = {}
        self._in_open_run: set[Session] = set()
        self._running: dict[Session, _Running] = {}
        self._ending: dict[asyncio.Task[None], str] = {}  # with the agent whose process it was
        self._faults: dict[tuple[str, str], tuple[int, float]] = {}  # by agent and service: count and time
        self._hidden: object = None  # what the running servers' sandboxes were told to hide

    def check(self, action: Action, run_id: str | None) -> list[Message]:
        """Gives the messages of a request, or raises if it can reach no server. It starts nothing."""
        if action.websocket or action.method not in ("POST", "GET", "DELETE"):
            raise GatewayError("METHOD_NOT_ALLOWED", f"{action.service} speaks MCP over streamable HTTP.")
        messages = messages_of(action) if action.method == "POST" else []
        if header_value(action.headers, "mcp-session-id") is not None:
            self._named_session(action, run_id)
        elif not messages:
            raise GatewayError(
                "METHOD_NOT_ALLOWED", "Open a session with POST first.", headers={"Allow": "POST"}
            )
        elif messages[0].method == "initialize":
            if len(messages) > 1 or not messages[0].is_request or len(messages[0].data) > MAX_KEPT_MESSAGE:
                raise GatewayError(
                    "VALIDATION_ERROR", "Send `initialize` alone, with an id, in 64 KiB at most."
                )
        elif any(each.is_request and each.at(*PROTOCOL_VERSION) is None for each in messages):
            advice = "Send `initialize` first, and then the Mcp-Session-Id of its reply with each request."
            raise GatewayError("VALIDATION_ERROR", advice)
        return messages

    async def send(
        self, action: Action, messages: list[Message], credential: Authorized, by: Event, payer: Payer
    ) -> MessageStream:
        """Sends a request that has passed `check` and is on record. Gives its reply, with the head known."""
        accepted = header_value(action.headers, "accept") or "*/*"
        stream = MessageStream(
            takes_events="text/event-stream" in accepted or "*/*" in accepted,
            is_batch=(action.body or b"").lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"["),
        )
        is_named = header_value(action.headers, "mcp-session-id") is not None
        if is_named:
            session = self._named_session(action, by.run_id)
        else:
            session = self._new_session(action, by.run_id, has_id=messages[0].method == "initialize")
        session.used_at = time.monotonic()
        try:
            if action.method == "DELETE":
                self._end(session, "its client ended the session")
            elif action.method == "GET":
                stream = session.listen()
            elif session.process or any(each.is_request for each in messages):
                await self._ensure_process(session, action, credential, by, payer)
                session.send(messages, stream)
            empty = HTTPStatus.OK if action.method == "DELETE" else HTTPStatus.ACCEPTED
            await stream.open(None if is_named else session.id, empty)
        except BaseException:
            stream.__exit__()
            if session.id and not is_named:
                self._end(session, "its session was never opened")
            raise
        if session.is_refused and not session.is_busy:
            self._end(session, "it refused the client's version of the protocol")
        return stream

    def _named_session(self, action: Action, run_id: str | None) -> Session:
        """Another agent's or run's session is as unknown as one that never was."""
        owner = SessionOwner(action.agent.id, run_id, action.service)
        if session := self._sessions.get((owner, header_value(action.headers, "mcp-session-id"))):
            return session
        raise GatewayError("NOT_FOUND", "This MCP session has ended. Open a new one with `initialize`.")

    def _new_session(self, action: Action, run_id: str | None, *, has_id: bool) -> Session:
        owner = SessionOwner(action.agent.id, run_id, action.service)
        key = owner, secrets.token_urlsafe(24) if has_id else None
        if key not in self._sessions:
            own = [each for each in self._sessions.values() if each.owner.agent_id == owner.agent_id]
            if len(own) >= MAX_SESSIONS:
                self._end(self._least_used(own, "sessions"), "its agent opened too many sessions")
            self._sessions[key] = Session(*key)
            if self._run_is_open(owner):
                self._in_open_run.add(self._sessions[key])
        return self._sessions[key]

    def _least_used(self, sessions: list[Session], what: str) -> Session:
        if idle := [each for each in sessions if not each.is_busy]:
            return min(idle, key=lambda each: (each.has_listener, each.used_at))
        raise GatewayError("OVERLOADED", f"All of this agent's MCP {what} are busy. Let a call finish first.")

    def _run_is_open(self, owner: SessionOwner) -> bool:
        return bool(owner.run_id and self._runs.get(run_key(owner.agent_id, owner.run_id)))

    async def _ensure_process(
        self, session: Session, action: Action, credential: Authorized, by: Event, payer: Payer
    ) -> None:
        session.entering += 1
        try:
            async with session.starting:
                running = self._running.get(session)
                # A reply is searched for this request's secrets, so the process may hold no others.
                if running and running.secrets != _secrets_in(credential):
                    self._stop(session, "its secrets changed")
                if session not in self._running:
                    await self._make_room(session)
                    self._start(session, action, credential, by, payer)
                running = self._running[session]
                running.action, running.credential = action, credential
            await asyncio.shield(running.ready)
            if self._running.get(session) is not running:
                raise _unavailable(action.service, "was stopped")
        finally:
            session.entering -= 1

    async def _make_room(self, session: Session) -> None:
        """Waits out the pause after a fault, and until the agent is below its limit of processes."""
        agent_id, _, service = session.owner
        count, at = self._faults.get((agent_id, service), (0, 0.0))
        pause = at + min(FIRST_PAUSE * 2 ** (count - 1), LONGEST_PAUSE) - time.monotonic() if count else 0
        if pause > PAUSE_IN_REQUEST:
            seconds = str(math.ceil(pause))
            message = f"The server of {service} keeps failing. It can be started again in {seconds} s."
            raise GatewayError("UPSTREAM_FAILED", message, headers={"Retry-After": seconds})
        await asyncio.sleep(max(pause, 0))
        while True:
            own = [each for each in self._running if each.owner.agent_id == agent_id]
            ending = [task for task, whose in self._ending.items() if whose == agent_id and not task.done()]
            if len(own) + len(ending) < self._config.current.limits.mcp_processes:
                break
            if ending:
                await asyncio.wait(ending, return_when=asyncio.FIRST_COMPLETED)
            else:
                self._stop(self._least_used(own, "servers"), "its agent needed room for another")
        if self._sessions.get((session.owner, session.id)) is not session or not self._service(service):
            raise _unavailable(service, "was stopped")

    def _start(
        self, session: Session, action: Action, credential: Authorized, by: Event, payer: Payer
    ) -> None:
        service, limits = self._config.current.services[action.service], self._config.current.limits
        values, self._hidden = _secrets_in(credential), self._hidden_now()
        names = [auth.place.name for auth in service.auths if auth.HAS_CREDENTIAL]
        process = ServerProcess(action.service, Needles(values), limits.mcp_message)
        variables = dict(zip(names, values, strict=True))
        ready = asyncio.get_running_loop().create_future()
        running = self._running[session] = _Running(
            process, service.launch, values, action, credential, by, ready
        )
        running.task = asyncio.create_task(run_scheduled(self._serve(session, running, variables), payer))

    async def _serve(self, session: Session, running: _Running, variables: dict[str, str]) -> None:
        """Lasts as long as the process, and so goes on if the request that started it leaves."""
        config, process = self._config, running.process
        try:
            async with asyncio.timeout(config.current.timeouts.mcp_start):
                name = session.owner.service
                order = await asyncio.to_thread(order_for, name, config.path, config.current, variables)
                confined = await process.start(order)
            started = MCP_SERVER_STARTED.event(
                {"program": order.words[0], "confined": confined, "resumed": bool(session.opening)},
                running.by,
            )
            await self._log.record(started)
            session.process = process
            async with asyncio.TaskGroup() as group:
                group.create_task(self._become_ready(session, running))
                async for message in process.messages():
                    await session.receive(message)
        except* (ServerFault, GatewayError, OSError) as faults:
            self._fail(session, running, _cause_of(faults.exceptions[0]))
        except* Exception:
            logger.exception("a server's process was lost", extra={"service": session.owner.service})
            self._fail(session, running, "failed inside the gateway")

    async def _become_ready(self, session: Session, running: _Running) -> None:
        if session.opening:
            await session.resume()
        if not running.ready.done():
            running.ready.set_result(None)

    def _fail(self, session: Session, running: _Running, cause: str, code: str = "UPSTREAM_FAILED") -> None:
        if self._running.get(session) is running:
            key = session.owner.agent_id, session.owner.service
            self._faults[key] = min(self._faults.get(key, (0, 0.0))[0] + 1, 16), time.monotonic()
            logger.warning("a server failed", extra={"service": key[1], "agent": key[0], "cause": cause})
            self._stop(session, f"it {cause}", _unavailable(key[1], cause, code, running.process.last_advice))

    def _stop(self, session: Session, reason: str, error: GatewayError | None = None) -> None:
        """Stops a session's process. The session's next request starts another."""
        if (running := self._running.pop(session, None)) is None:
            return
        error = error or _unavailable(session.owner.service, f"was stopped, because {reason}")
        if session.process:
            self._log.record_later(MCP_SERVER_STOPPED.event({"reason": reason}, running.by))
        session.process = None
        session.fail_calls(error)
        if not running.ready.done():
            running.ready.set_exception(error)
            running.ready.exception()  # nobody may be waiting
        running.process.let_go()
        ending = asyncio.create_task(_stop_and_wait(running))
        self._ending[ending] = session.owner.agent_id
        ending.add_done_callback(self._ending.pop)

    def _end(self, session: Session, reason: str) -> None:
        self._stop(session, reason)
        session.end_listening()
        self._in_open_run.discard(session)
        if self._sessions.get((session.owner, session.id)) is session:
            del self._sessions[session.owner, session.id]

    def _service(self, name: str) -> Service | None:
        service = self._config.current.services.get(name)
        return service if service and service.command else None

    def _hidden_now(self) -> object:
        settings = self._config.current
        return gateway_files(self._config.path, settings), settings.sandbox

    def after_reload(self) -> None:
        """A sandbox that was made before a reload may show what is now secret."""
        self._faults.clear()
        for session in list(self._running) if self._running and self._hidden != self._hidden_now() else ():
            self._stop(session, "the config changed")
        self.recheck()

    def recheck(self) -> None:
        """Stops each process that has lost its right, its run or its settings."""
        for session in list(self._sessions.values()):
            service, running = self._service(session.owner.service), self._running.get(session)
            if service is None:
                self._end(session, "its service was removed")
            elif session in self._in_open_run and not self._run_is_open(session.owner):
                self._end(session, "its run ended")
            elif running and running.launch != service.launch:
                self._stop(session, "the config changed")
            elif running and not self._has_right(running):
                self._stop(session, "its agent or its credential lost its right")

    def _has_right(self, running: _Running) -> bool:
        try:
            self._credentials.confirm(running.credential)
            agent = self._identities.confirm(running.action.agent)
        except GatewayError:
            return False
        return may_use(agent.capabilities, running.action.service)

    async def tidy(self) -> None:
        """Runs every second, and ends what has hung or been idle for too long."""
        self.recheck()
        now, timeouts = time.monotonic(), self._config.current.timeouts
        for session in list(self._sessions.values()):
            idle, running = 0 if session.is_busy else now - session.used_at, self._running.get(session)
            if running and session.silent_for() > timeouts.idle:
                self._fail(
                    session, running, f"said nothing of a call for {timeouts.idle:g} s", "UPSTREAM_TIMEOUT"
                )
            elif idle > SESSION_SECONDS and not session.has_listener:
                self._end(session, "it was idle")
            elif idle > timeouts.mcp_idle:
                self._stop(session, "it was idle")
        self._faults = {
            key: fault for key, fault in self._faults.items() if now - fault[1] < FAULTS_REMEMBERED
        }

    def end_listening(self) -> None:
        """Ends the streams that only wait for news, which would else hold up the gateway's stop."""
        for session in self._sessions.values():
            session.end_listening()

    async def close(self) -> None:
        for session in list(self._sessions.values()):
            self._end(session, "the gateway stopped")
        await asyncio.gather(*self._ending)


async def _stop_and_wait(running: _Running) -> None:
    assert running.task is not None
    running.task.cancel()
    await asyncio.wait([running.task])
    running.process.let_go()  # of what it opened while it was being stopped
    await running.process.wait()


def _secrets_in(credential: Authorized) -> tuple[str, ...]:
    """Gives the values in the order of the service's auths."""
    return tuple(each.used.value for each in (credential, *credential.others) if each.used)


def _cause_of(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, TimeoutError):
        return "did not read its input within timeouts.mcp_start"
    return str(error) if isinstance(error, ServerFault) else f"could not be started ({type(error).__name__})"


def _unavailable(service: str, cause: str, code: str = "UPSTREAM_FAILED", advice: str = "") -> GatewayError:
    message = (
        f"The server of {service} {cause}. The gateway's log says more, and the next call starts it again."
    )
    return GatewayError(code, f"{message} {advice}".rstrip(), headers={"x-should-retry": "false"})
