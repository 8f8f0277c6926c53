"""Lays out a server's sandbox, and closes its package cache once the server has started.

The server starts in an empty folder, with no project's folder on its PATH, so nothing that an agent leaves in
a project changes what `npx` or `uvx` starts. Their downloads are kept in `<data_dir>/mcp-packages/`, which
turns read-only before the server gets its first message.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gateway.errors import StartupError
from gateway.sandbox import kernel, places
from gateway.sandbox.plan import Plan, Wishes, make_plan
from gateway.sandbox.servers.command import is_broad
from gateway.sandbox.servers.order import Order
from gateway.sandbox.view import exists, resolve, within

PACKAGES = Path("/run/gateway-packages")
# Empty and read-only. npx and interpreters look in the working folder for what to run, and in those above.
START_FOLDER = Path("/run/gateway-start")
RESOLVER_SETTINGS = Path("/etc/resolv.conf")


def plan_for(order: Order, environment: Mapping[str, str], resolver_settings: bytes) -> Plan:
    """Raises StartupError. A folder in the arguments is writable as an agent's project is."""
    write, code = _paths(order.write), [path for path in _paths(order.code) if exists(path)]
    read = _paths(order.read)
    data = [path for path in _paths(order.data) if _may_show(path) and path not in read]
    folders = [path for path in data if path.is_dir()]
    named = [path for path in _paths(order.named) if _may_show(path) and path.is_file()]
    writable = [resolve(path)[0] for path in (*folders, *write)]
    for path in write:
        if not exists(path):  # what the server put there might vanish with it
            raise StartupError(f"`sandbox.write` names {path}, which does not exist. Create it first.")
    for folder in code:
        if folder.is_dir() and resolve(folder)[0] in writable:
            raise StartupError(
                f"The server's code lies in {folder}, which it may write, so an agent could have it rewrite "
                "itself. Keep its code and its files in two folders. Its `cwd` counts as code, "
                "unless Python or Node runs a script that lies elsewhere."
            )
    # The plan searches and guards its project, and these guard the other folders' tops in the same way.
    others = [folder for folder in (*folders[1:], *write) if folder.is_dir() and not is_broad(folder)]
    held = [folder / name for folder in others for name in places.HELD]
    held += filter(exists, (folder / name for folder in others for name in places.RUN_LATER))
    programs = [Path(each) for each in order.search_path.split(os.pathsep) if exists(Path(each))]
    programs += filter(exists, (Path.home() / name for name in places.TOOLCHAINS))
    wishes = Wishes(
        project=folders[0] if folders else None,
        command=order.words,
        read=(*read, *code, *named, *(path for path in data if path not in folders)),
        write=(*write, *folders[1:]),
        hide=_paths(order.hide),
        private=_paths(order.private),
        protect=(*_paths(order.protect), *code, *held, *programs),
        folders={PACKAGES: Path(order.packages)},
        files={RESOLVER_SETTINGS: resolver_settings, START_FOLDER / ".keep": b""},
        keeps_caches=False,
    )
    plan = make_plan(wishes, environment)
    plan.notes.append(
        f"The server is confined. It can keep files in {', '.join(map(str, writable)) or 'no folder'}, and "
        "its home and /tmp end with it. The service's `sandbox.write` names more."
    )
    if order.cwd:
        return replace(plan, folder=Path(order.cwd))
    return replace(plan, folder=START_FOLDER, frozen=(*plan.frozen, Path("/run")))


def _paths(written: tuple[str, ...]) -> tuple[Path, ...]:
    return tuple(map(Path, written))


def _may_show(path: Path) -> bool:
    """Whether to show a path that the command only mentions. Raises StartupError for an unsafe link."""
    real, links = resolve(path)
    if not exists(real) or any(within(real, Path(tree)) for tree in places.SYSTEM_TREES):
        return False
    for link in links:
        if not is_broad(link.parent) or link.parent.name == "tmp":
            raise StartupError(
                f"The sandbox does not follow {link}, a link that an agent could have made. "
                f"If you mean {real}, name that instead of {path}."
            )
    return not (is_broad(real) or any(within(real, Path.home() / name) for name in places.KEYS))


def seal_packages(pid: int) -> None:
    """Makes the package cache read-only in the sandbox of `pid`. Raises StartupError."""
    child = os.fork()  # only a process with one thread can join a namespace
    if child == 0:
        with suppress(BaseException):
            namespace = os.open(f"/proc/{pid}/ns/mnt", os.O_RDONLY)
            kernel.join_owner_of(namespace)
            kernel.join(namespace)
            folder = os.open(PACKAGES, os.O_PATH | os.O_NOFOLLOW)
            kernel.bind_mount(folder, folder, read_only=True)
            os._exit(0)
        os._exit(1)
    if os.waitpid(child, 0)[1]:
        raise StartupError("The server's packages could not be made read-only.")
