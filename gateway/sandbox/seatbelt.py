"""Applies a plan on macOS, through nono's Seatbelt profile. It has not been run on a Mac.

Seatbelt has no mounts. So paths keep their real content or are refused, and the network is the host's, of
which only the gateway's port is allowed. As a program, this module confines itself and becomes the command.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gateway.errors import StartupError
from gateway.sandbox import places
from gateway.sandbox.plan import Plan
from gateway.sandbox.review import review
from gateway.sandbox.view import exists

if TYPE_CHECKING:
    from nono_py import CapabilitySet

CANNOT_RUN, NOT_FOUND = 126, 127
_DEVICES = '(literal "/dev/null") (literal "/dev/tty") (literal "/dev/ptmx") (subpath "/dev/fd")'
# These come after nono's own rules, and the last rule that matches decides.
_RULES = (
    '(allow file-read* (subpath "/dev"))',
    f'(allow file-write* {_DEVICES} (regex #"^/dev/ttys[0-9]+$"))',
    "(deny file-ioctl (ioctl-command TIOCSTI))",
)


class SeatbeltSandbox:
    """Has the methods of the Linux `Sandbox` that a launcher needs."""

    def __init__(self, plan: Plan, proxy_port: int, readable: Sequence[Path] = ()) -> None:
        self._plan, self._proxy_port, self._readable = plan, proxy_port, readable
        self._scratch = tempfile.TemporaryDirectory(prefix="sandbox-")
        self.notes: list[str] = []

    def close(self) -> None:
        self._scratch.cleanup()
        self.notes += review(self._plan)

    def start(self, command: Sequence[str], environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
        scratch = Path(self._scratch.name).resolve()
        profile = describe(self._plan, self._proxy_port, scratch, self._readable)
        caches = {name: str(_cache(self._plan, scratch) / name.lower()) for name in places.CACHE_VARIABLES}
        with tempfile.TemporaryFile("w+") as file:
            variables = {**environment, **caches, "TMPDIR": str(scratch)}
            json.dump({"profile": profile, "command": list(command), "environment": variables}, file)
            file.seek(0)
            # -P keeps the project, which the agent can write to, off the path of this unconfined step.
            program = [sys.executable, "-P", "-m", __name__, str(file.fileno())]
            return subprocess.Popen(program, pass_fds=[file.fileno()])


def _cache(plan: Plan, scratch: Path) -> Path:
    sources = (mount.source for _, mount in plan.view.in_order() if mount.kind == "cache")
    return next(filter(None, sources), scratch)


def describe(plan: Plan, proxy_port: int, scratch: Path, readable: Sequence[Path]) -> dict[str, Any]:
    """Gives the paths to allow, and the rules that take some of them back, as JSON."""
    allowed = {str(scratch): True}  # whether each is writable
    rules = list(_RULES)
    for path, mount in plan.view.in_order():
        if mount.kind == "empty":
            rules.append(f"(deny file-read-data file-write* (subpath {_quoted(path)}))")
        elif mount.kind in ("read", "write"):
            allowed[str(path)] = mount.kind == "write"
            rules.append(_allow(path, writable=mount.kind == "write"))
        elif mount.kind == "link":
            rules.append(f"(allow file-read-metadata (literal {_quoted(path)}))")
        elif mount.kind == "text" and _holds(path, mount.text):
            rules.append(_allow(path, writable=False))
    for path, cover in plan.covers.items():
        if cover.kind == "pin":
            rules.append(f"(deny file-write-unlink (literal {_quoted(path)}))")
        else:
            is_secret = cover.kind == "hide" or (cover.kind == "text" and not _holds(path, cover.text))
            rules.append(
                f"(deny {'file-read-data ' if is_secret else ''}file-write* (subpath {_quoted(path)}))"
            )
    rules += (
        f"(deny file-write-unlink (literal {_quoted(Path(path))}))" for path in allowed if allowed[path]
    )
    for path, writable in (
        (scratch, True),
        (_cache(plan, scratch), True),
        *((path, False) for path in readable),
    ):
        allowed[str(path)] = writable
        rules.append(_allow(path, writable=writable))
    return {"allowed": allowed, "rules": rules, "proxy_port": proxy_port}


def _holds(path: Path, shown: bytes) -> bool:
    """Whether all of the file is in what Linux would show of it, so that it holds no secret."""
    try:
        return shown.startswith(path.read_bytes())
    except OSError:  # also for a folder
        return not exists(path)


def _allow(path: Path, *, writable: bool) -> str:
    writing = " file-write*" if writable else ""
    return f"(allow file-read-data file-read-metadata{writing} (subpath {_quoted(path)}))"


def _quoted(path: Path) -> str:
    if not str(path).isprintable():
        raise StartupError(
            f"The sandbox cannot name {str(path)!r}, which holds a control character. Rename it."
        )
    return '"' + re.sub(r'["\\]', r"\\\g<0>", str(path)) + '"'


def capabilities(profile: Mapping[str, Any]) -> "CapabilitySet":
    from nono_py import AccessMode, CapabilitySet

    granted = CapabilitySet()
    for path, writable in profile["allowed"].items():
        allow = granted.allow_path if Path(path).is_dir() else granted.allow_file
        allow(path, AccessMode.READ_WRITE if writable else AccessMode.READ)
    granted.block_network()
    granted.allow_localhost_port(profile["proxy_port"])
    for rule in profile["rules"]:
        granted.platform_rule(rule)
    return granted


def _become_command(descriptor: int) -> None:
    import signal

    import nono_py

    with os.fdopen(descriptor) as file:
        asked = json.load(file)
    try:
        nono_py.apply(capabilities(asked["profile"]))
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        os.execvpe(asked["command"][0], asked["command"], asked["environment"])
    except (OSError, RuntimeError, ValueError) as error:
        print(f"Error: cannot run {asked['command'][0]!r} in the sandbox: {error}", file=sys.stderr)
        sys.exit(NOT_FOUND if isinstance(error, FileNotFoundError) else CANNOT_RUN)


if __name__ == "__main__":
    _become_command(int(sys.argv[1]))
