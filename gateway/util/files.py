"""Writing files so that a crash leaves the old content or the new."""

import errno
import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

_NOT_SUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOTTY)


def sync_file(descriptor: int) -> None:
    """Returns once what was written would survive a power cut.

    On macOS, fsync leaves it in the drive's cache. It serves only where the file system has nothing better.
    The tests check the call for macOS on Linux, and have not run on a Mac.
    """
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        try:
            fcntl.fcntl(descriptor, full_sync)
        except OSError as error:
            if error.errno not in _NOT_SUPPORTED:
                raise
        else:
            return
    os.fsync(descriptor)


def move_into_place(finished: Path, path: Path) -> None:
    """Syncs a closed file, gives it its name, and syncs that."""
    with finished.open("rb") as file:
        sync_file(file.fileno())
    finished.replace(path)
    sync_folder(path.parent)


def write_atomically(path: Path, data: bytes, mode: int = 0o600) -> None:
    """Replaces the file in one step, and syncs it. A missing folder is made, for the owner alone."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with writing_atomically(path, mode) as file:
        file.write(data)


@contextmanager
def writing_atomically(path: Path, mode: int = 0o600) -> Iterator[IO[bytes]]:
    """Opens a file that gets this name once it is complete and on disk. An error leaves nothing behind."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            os.fchmod(descriptor, mode)
            yield file
            file.flush()
            sync_file(descriptor)
        Path(name).replace(path)
    except BaseException:
        Path(name).unlink(missing_ok=True)
        raise
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Syncs a folder, so that a file's new name, or its removal, survives a crash."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        sync_file(descriptor)
    finally:
        os.close(descriptor)
