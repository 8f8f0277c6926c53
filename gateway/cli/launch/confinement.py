"""Decides whether `gateway run` confines its command, and tells the sandbox what the config wants."""

import os
import signal
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.cli.common.output import printable
from gateway.cli.launch.child import Child, Start
from gateway.cli.launch.variables import LOOPBACK, GatewayAccess
from gateway.config.hosts import BaseUrl
from gateway.config.sandbox import SandboxSettings
from gateway.config.settings import Settings
from gateway.errors import StartupError

if TYPE_CHECKING:
    from gateway.sandbox.linux import Sandbox
    from gateway.sandbox.network.network import SandboxNetwork
    from gateway.sandbox.plan import Wishes
    from gateway.sandbox.seatbelt import SeatbeltSandbox

sandbox_option = click.option(
    "--sandbox/--no-sandbox",
    default=None,
    help="Require the sandbox, or run without it.  [default: as `sandbox.mode` says]",
)
_INTERRUPTIONS = (signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGHUP, signal.SIGTTOU)
# They name sockets that are out of reach, and a program that finds them set would wait or fail.
_OUTSIDE_SOCKETS = ("SSH_AUTH_SOCK", "SSH_AGENT_PID", "GPG_AGENT_INFO", "DBUS_SESSION_BUS_ADDRESS")


def should_confine(flag: bool | None, settings: Settings | None) -> bool:
    """Raises StartupError if a sandbox is required and this machine cannot make one."""
    mode = settings.sandbox.mode if settings else "off"
    if flag is False and mode == "required":
        raise StartupError("The config has `sandbox: {mode: required}`, so --no-sandbox is refused.")
    if flag is False or (flag is None and mode == "off"):
        return False
    from gateway.sandbox.support import obstacle

    found = obstacle()
    if found and (flag or mode == "required"):
        raise StartupError(f"The command cannot be confined, so it was not started. {found}")
    if found:
        _say([f"The command is NOT confined: it can read your keys and go around the gateway. {found}"])
    return found is None


def wishes_for(words: Sequence[str], config: Path | None, settings: Settings | None) -> "Wishes":
    from gateway.sandbox.gateway_files import GatewayFiles, gateway_code, gateway_files
    from gateway.sandbox.plan import Wishes

    asked = settings.sandbox if settings else SandboxSettings()
    files = gateway_files(config, settings) if config and settings else GatewayFiles((), ())
    code = gateway_code() - {path.resolve() for path in asked.write}
    speaks_mcp = settings and any("mcp" in service.protocols for service in settings.services.values())
    servers = _server_code(config, settings) if config and settings else ()
    return Wishes(
        project=Path.cwd(),
        command=words,
        read=(*asked.read, *(_for_bridge(code) if speaks_mcp else ())),
        write=asked.write,
        hide=asked.hide,
        private=files.private,
        protect=(*files.protected, *code, *servers),
    )


def _for_bridge(code: Iterable[Path]) -> Iterator[Path]:
    """Yields what `gateway mcp` needs to run inside. What lies in the project is shown already."""
    real = (path.resolve() for path in code)
    return (
        path for path in real if not (path.is_relative_to(Path.cwd()) or Path.home().is_relative_to(path))
    )


def _server_code(config: Path, settings: Settings) -> Iterator[Path]:
    """Yields the code of the servers that the gateway starts, which runs outside, with their keys."""
    from gateway.sandbox.servers.command import read_command

    project = Path.cwd()
    for name, service in settings.services.items():
        for path in read_command(service, config).code if service.command else ():
            if project.is_relative_to(path.resolve()):
                warning = (
                    f"The server of {name} loads code from {path}, where the agent can add more, and so "
                    "take the server's keys. Move the server to a folder of its own."
                )
                _say([warning])
            else:
                yield path


@contextmanager
def confined(wishes: "Wishes", network: "SandboxNetwork") -> Iterator[Start]:
    """Makes a sandbox, and gives the function that starts the command in it."""
    from gateway.sandbox.linux import Sandbox
    from gateway.sandbox.plan import make_plan

    plan = make_plan(wishes, os.environ)
    _say(plan.notes)
    box = Sandbox(plan)

    def start(command: Sequence[str], environment: Mapping[str, str]) -> Child:
        network.attach(box.pid)
        child = box.start(command, _without_sockets(environment))
        network.serve()
        return child

    with _closed_afterwards(box):
        yield start


@contextmanager
def confined_on_macos(wishes: "Wishes", access: GatewayAccess) -> Iterator[Start]:
    """Like `confined`, on the host's own network, of which the command may reach the proxy's port."""
    from gateway.sandbox.plan import make_plan
    from gateway.sandbox.seatbelt import SeatbeltSandbox

    proxy = BaseUrl.parse(access.proxy_url).origin
    if proxy.host not in LOOPBACK:
        raise StartupError(
            "On macOS the sandbox needs a gateway on loopback. Forward its port, and give --proxy-url."
        )
    plan = make_plan(wishes, os.environ)
    _say(plan.notes)
    box = SeatbeltSandbox(plan, proxy.port, [access.bundle.resolve()])
    with _closed_afterwards(box):
        yield lambda command, environment: box.start(command, _without_sockets(environment))


@contextmanager
def _closed_afterwards(box: "Sandbox | SeatbeltSandbox") -> Iterator[None]:
    """Closes the sandbox even if the user presses Ctrl-C once more, as people do to leave an agent."""
    try:
        yield
    finally:
        previous = {number: signal.signal(number, signal.SIG_IGN) for number in _INTERRUPTIONS}
        try:
            box.close()
            _take_terminal_back()
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
        _say(box.notes)


def _without_sockets(environment: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environment.items() if name not in _OUTSIDE_SOCKETS}


def _take_terminal_back() -> None:
    """Takes the terminal from a shell inside, which has no number for the group that it should go back to.

    It also drops unread input, since the command can make a terminal type its answers to queries.
    """
    import termios

    with suppress(OSError, termios.error), Path(os.ctermid()).open("rb", buffering=0) as terminal:
        try:
            os.killpg(os.tcgetpgrp(terminal.fileno()), 0)
        except ProcessLookupError:
            os.tcsetpgrp(terminal.fileno(), os.getpgrp())
        if os.tcgetpgrp(terminal.fileno()) == os.getpgrp():
            termios.tcflush(terminal, termios.TCIFLUSH)


def _say(notes: Iterable[str]) -> None:
    for note in notes:
        click.secho(printable(note), err=True, fg="yellow")
