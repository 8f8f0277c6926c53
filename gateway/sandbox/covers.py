"""Lays a plan's covers, from inside the sandbox's mount namespace.

Bubblewrap could lay most of them, but it cannot cover a symbolic link, and cannot lay a cover again. Linux
takes a cover away when its file is replaced from outside, as an editor or `git config` does.

Linux refuses to rename or remove a covered path only if the caller's own mount namespace has the cover, and a
command can make a namespace and leave its root behind. So the command's root is a copy, mounted on top of
bubblewrap's, and both have the covers. No path leads to the lower root, and every new namespace inherits it.
Pins lie only there, which lets files be moved into and out of a pinned folder.

A replaced file is uncovered for a moment before its cover is laid again, and a command that waits for that
moment wins. From a nested sandbox that it started earlier, it can also rename or remove the new file later.
"""

import errno
import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from gateway.sandbox import kernel
from gateway.sandbox.view import Cover

SOURCES = Path("/run/gateway-covers")  # an empty mount, for what is shown in place of hidden paths


class Covers:
    def __init__(self, covers: Mapping[Path, Cover]) -> None:
        """Mounts the copy of the root, and makes it this process's root."""
        self._covers = sorted(covers.items(), key=lambda item: item[0].parts)
        self._lower = os.open("/", os.O_PATH)
        self._upper = kernel.copy_mounts(self._lower)
        kernel.attach(self._upper, self._lower)
        kernel.change_root(self._upper)

    @property
    def descriptors(self) -> tuple[int, int]:
        """Those that must stay open, and that the command must not get."""
        return self._upper, self._lower

    def lay(self) -> None:
        """Raises OSError, with the path, if one cannot be laid."""
        (SOURCES / "folder").mkdir(0)
        (SOURCES / "file").touch(0)
        for index, (_, cover) in enumerate(self._covers):
            for name, text in (cover.files or [(Path(), cover.text)]) if cover.kind == "text" else ():
                source = SOURCES / str(index) / name
                source.parent.mkdir(parents=True, exist_ok=True)
                source.write_bytes(text)
        for root in self.descriptors:
            with _opened(root, SOURCES) as sources:
                kernel.make_read_only(sources)
        self.mend(all_anew=True)

    def mend(self, *, all_anew: bool = False) -> None:
        """Lays each cover that is not in place."""
        for index, (path, cover) in enumerate(self._covers):
            for root in (self._lower,) if cover.kind == "pin" else self.descriptors:
                try:
                    with _opened(root, path) as target:
                        if all_anew or not kernel.is_mount_point(target):
                            self._lay(target, cover, index)
                except OSError as error:
                    # It is gone, or out of the command's reach too, or in a folder that is hidden whole.
                    if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.EACCES):
                        raise OSError(error.errno, error.strerror, str(path)) from None

    def lift(self, folders: Iterable[Path]) -> None:
        """Unmounts the folders with their covers, which keep this process from removing a stand-in."""
        for folder in folders:
            for root in self.descriptors:
                kernel.change_root(root)
                kernel.unmount(folder)

    def _lay(self, target: int, cover: Cover, index: int) -> None:
        if cover.kind in ("pin", "protect"):
            kernel.bind_mount(target, target, read_only=cover.kind == "protect")
            return
        is_folder = stat.S_ISDIR(os.fstat(target).st_mode)
        has_text = cover.kind == "text" and is_folder == bool(cover.files)
        name = str(index) if has_text else "folder" if is_folder else "file"
        with _opened(self._upper, SOURCES / name) as source:
            kernel.bind_mount(source, target, read_only=True)


def refuse_way_to_lower_root() -> None:
    """Raises OSError if this process could reach the lower root through the holder, whose root it is."""
    for process in Path("/proc").iterdir():
        if (
            process.name.isdigit()
            and int(process.name) != os.getpid()
            and os.access(process / "root", os.F_OK)
        ):
            raise OSError(errno.EPERM, "this bubblewrap leaves the holder open to the command")


@contextmanager
def _opened(root: int, path: Path) -> Iterator[int]:
    descriptor = kernel.open_path(root, b"." + bytes(path), kernel.RESOLVE_NO_SYMLINKS, os.O_NOFOLLOW)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
