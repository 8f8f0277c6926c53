"""Serves the user config: the gateway itself, with its end of the control socket.

The socket gives the admin key to any process of this user that can reach it. A command refuses to use that
key in an agent's environment, but only the sandbox keeps an agent from the socket.
"""

import asyncio
import logging
import os
import signal
import socket
import sys
from contextlib import closing, suppress
from io import TextIOWrapper
from logging.handlers import RotatingFileHandler
from pathlib import Path

import msgspec
import uvloop

from gateway import __version__
from gateway.app.core import Core
from gateway.app.gateway import events_on_stop_signals, running
from gateway.cli.background import control
from gateway.cli.background.control import ControlRequest, GatewayStatus
from gateway.cli.background.locks import SERVING
from gateway.cli.background.process import READY
from gateway.cli.background.user_config import make_private_folders
from gateway.config.loading import load_settings
from gateway.config.problems import ConfigError
from gateway.credentials.sources.local import REREAD_AFTER
from gateway.identity.declared import ADMIN_KEY_VARIABLE
from gateway.identity.proof import new_secret
from gateway.telemetry.process_log import JsonFormatter
from gateway.util.secrecy import KnownSecrets

logger = logging.getLogger(__name__)

MAX_LOG_BYTES = 2 * 1024**2  # for the log, and again for the one before it
REQUEST_SECONDS = 20
SOCKET_CHECK_SECONDS = 2
LOCK_SECONDS = 2  # a command that looks whether the lock is held takes it for a moment


def serve_user_config(config: Path, secrets: KnownSecrets, *, in_background: bool) -> None:
    """Runs the gateway until it is stopped.

    In the background, only an error that stops the start goes to standard error. A line there says when the
    gateway listens, and all else goes to the log file.
    """
    make_private_folders()
    if not os.environ.get(ADMIN_KEY_VARIABLE, "").strip():
        os.environ[ADMIN_KEY_VARIABLE] = new_secret("user")
    installation = control.installation()  # before an upgrade can change the files

    with SERVING.held(LOCK_SECONDS):
        log = _log_to_file(secrets) if in_background else None
        uvloop.run(_serve(config, secrets, installation, log))


async def _serve(config: Path, secrets: KnownSecrets, installation: str, log: "_LogFile | None") -> None:
    stop, hurry = events_on_stop_signals()
    async with running(config, secrets, hurry, stop) as core:
        answer = ControlServer(core, installation, stop).answer
        with closing(await asyncio.start_unix_server(answer, sock=_bind(), limit=control.MAX_MESSAGE)):
            if log:
                with suppress(BrokenPipeError):  # the command that started it was interrupted
                    os.write(sys.stderr.fileno(), READY)
                log.take_standard_error()
            await _until_stopped_or_unreachable(stop)


async def _until_stopped_or_unreachable(stop: asyncio.Event) -> None:
    """With its folder deleted, the gateway would keep its keys for good, and `down` could not find it."""
    own = control.socket_file().stat()
    while not stop.is_set():
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), SOCKET_CHECK_SECONDS)
        try:
            if not os.path.samestat(own, control.socket_file().stat()):
                return
        except FileNotFoundError:
            return


class ControlServer:
    def __init__(self, core: Core, installation: str, stop: asyncio.Event) -> None:
        self._core = core
        self._stop = stop
        self._installation = installation
        self._reloaded = asyncio.Event()
        core.config.subscribe(lambda _: self._reloaded.set)

    async def answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError, msgspec.DecodeError):
            async with asyncio.timeout(REQUEST_SECONDS):
                request = msgspec.json.decode(await reader.readline(), type=ControlRequest)
                changed, problem = await self._update(request) if request.action == "update" else ([], None)
                writer.write(msgspec.json.encode(self._status(changed, problem)) + b"\n")
                await writer.drain()
            if request.action == "stop":
                self._stop.set()

    async def _update(self, request: ControlRequest) -> tuple[list[str], str | None]:
        """Takes the variables, and returns once requests use them. If the config fails, none is taken."""
        before = {
            name: os.environ.get(name)
            for name, value in request.variables.items()
            if (value or "").strip() != os.environ.get(name, "").strip()
        }
        if not (before or request.reload):
            return [], None
        _set_variables({name: request.variables[name] for name in before})
        config = self._core.config
        try:
            config.prepare(load_settings(config.path))
        except ConfigError as error:
            _set_variables(before)
            return [], str(error)
        logger.info("variables taken from the owner's shell", extra={"variables": sorted(before)})
        self._reloaded.clear()
        os.kill(os.getpid(), signal.SIGHUP)
        await self._reloaded.wait()
        if any(before.values()):
            await asyncio.sleep(REREAD_AFTER)  # for this long, a secret that was read is used again
        return sorted(before), None

    def _status(self, changed: list[str], problem: str | None) -> GatewayStatus:
        return GatewayStatus(
            release=__version__,
            installation=self._installation,
            pid=os.getpid(),
            config=str(self._core.config.path.absolute()),
            urls=self._core.urls,
            owner_key=os.environ[ADMIN_KEY_VARIABLE].strip(),
            variables=sorted(name for name, value in os.environ.items() if value.strip() and name.isascii()),
            changed=changed,
            problem=problem,
        )


def _set_variables(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def _bind() -> socket.socket:
    """The caller holds the lock, so a socket that lies there is a dead gateway's."""
    control.socket_file().unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    with control.socket_address() as address:
        listener.bind(address)
    control.socket_file().chmod(0o600)
    return listener


class _LogFile(RotatingFileHandler):
    """A log of bounded size, which can take in standard error too, for the trace of a crash."""

    _has_standard_error = False

    def take_standard_error(self) -> None:
        self._has_standard_error = True
        assert self.stream
        os.dup2(self.stream.fileno(), sys.stderr.fileno())

    def _open(self) -> TextIOWrapper:
        stream = super()._open()
        os.fchmod(stream.fileno(), 0o600)
        if self._has_standard_error:
            os.dup2(stream.fileno(), sys.stderr.fileno())
        return stream


def _log_to_file(secrets: KnownSecrets) -> _LogFile:
    handler = _LogFile(control.log_file(), maxBytes=MAX_LOG_BYTES, backupCount=1)
    handler.setFormatter(JsonFormatter(secrets))
    logging.basicConfig(handlers=[handler], force=True)
    logging.raiseExceptions = False  # on a full disk it would print the message, with no secret masked
    return handler
