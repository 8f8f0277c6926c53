"""Mounts and covers, and what a set of mounts makes of a path."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

MAX_LINKS = 40  # as in Linux

MountKind = Literal["read", "write", "empty", "cache", "text", "link"]


@dataclass(frozen=True)
class Mount:
    """What stands at a path inside.

    `read` and `write` show the same path of the host. `cache` shows `source`, writable, and `link` points to
    it. `text` is a read-only file that holds `text`. `empty` is a new, writable folder.
    """

    kind: MountKind
    source: Path | None = None
    text: bytes = b""


@dataclass(frozen=True)
class Cover:
    """Every cover keeps its path from being removed or renamed, and `pin` does nothing more.

    `protect` makes the path read-only, `hide` makes it unreadable, and `text` shows other content:
    `text` for a file, and `files` for a folder.
    """

    kind: Literal["pin", "protect", "text", "hide"]
    text: bytes = b""
    files: tuple[tuple[Path, bytes], ...] = ()  # by their paths within the folder


def resolve(path: Path) -> tuple[Path, list[Path]]:
    """Gives the real path, which need not exist, and every symbolic link on the way to it."""
    real, links, left = "", list[Path](), str(path.absolute()).split("/")[::-1]  # Path is slow at this
    while left:
        name = left.pop()
        if name in ("", ".", ".."):
            real = real.rpartition("/")[0] if name == ".." else real
            continue
        step = f"{real}/{name}"
        try:
            target = os.readlink(step) if len(links) < MAX_LINKS else None  # noqa: PTH115
        except OSError:
            target = None
        if target is None:
            real = step
        else:
            links.append(Path(step))
            left += target.split("/")[::-1]
            real = "" if target.startswith("/") else real
    return (path if real == str(path) else Path(real or "/")), links


def exists(path: Path) -> bool:
    """Whether something has this name. Unlike `Path.exists`, it follows no last link and never raises."""
    return os.path.lexists(path)


def is_link(path: Path) -> bool:
    """Never raises, whatever an agent has done to the folders on the way."""
    return os.path.islink(path)  # noqa: PTH114


def is_folder(path: Path) -> bool:
    """True for a folder itself, and not for a link to one. It never raises."""
    return os.path.isdir(path) and not is_link(path)  # noqa: PTH112


def may_exist(path: Path) -> bool:
    """True also where a folder on the way cannot be entered, which its owner can change."""
    try:
        path.lstat()
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


def within(path: Path, folder: Path) -> bool:
    return path.parts[: len(folder.parts)] == folder.parts


class View:
    """Mounts by their real paths. The deepest one over a path decides what is seen there."""

    def __init__(self) -> None:
        self._mounts: dict[tuple[str, ...], Mount] = {}

    def put(self, path: Path, mount: Mount) -> None:
        self._mounts[path.parts] = mount

    def drop_below(self, folder: Path) -> None:
        """Takes away the mounts at and below a path that would show something of the host."""
        for parts in [parts for parts in self._mounts if parts[: len(folder.parts)] == folder.parts]:
            if self._mounts[parts].kind in ("read", "write", "text"):
                del self._mounts[parts]

    def in_order(self) -> list[tuple[Path, Mount]]:
        """Gives each mount after those that it lies in."""
        mounts = [(Path(*parts), self._mounts[parts]) for parts in sorted(self._mounts)]
        # A folder that was shown later brings its own links.
        return [
            (path, mount) for path, mount in mounts if mount.kind != "link" or not self.shows(path.parent)
        ]

    def over(self, path: Path) -> tuple[int, Mount]:
        """Gives the mount that a path lies in, and how many parts of the path name that mount."""
        parts = path.parts
        for length in range(len(parts), 0, -1):
            if mount := self._mounts.get(parts[:length]):
                return length, mount
        return 1, Mount("empty")

    def shows(self, path: Path) -> bool:
        return self.over(path)[1].kind in ("read", "write")

    def writes(self, path: Path) -> bool:
        return self.over(path)[1].kind == "write"

    def add_links(self, links: list[Path]) -> None:
        """Repeats inside the links that would be missing there."""
        for link in links:
            if self.over(link)[1].kind in ("empty", "cache"):
                self.put(link, Mount("link", link.readlink()))
