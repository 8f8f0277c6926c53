"""What the databases need of this machine: a recent SQLite, and a local file system.

SQLite's write-ahead log is not safe on a network file system. A folder that a virtual machine shares with its
host is not recognised as one. A data folder can move between versions of SQLite in both directions.
"""

import os
import re
import sqlite3
import subprocess
import sys
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

OLDEST_SQLITE = (3, 34)  # `make old-sqlite` tests it
MOUNT_TABLE = Path("/proc/self/mounts")
NETWORK_FILE_SYSTEMS = frozenset(
    {
        *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs", "afs", "webdav", "davfs", "sshfs"),
        *("ceph", "ceph-fuse", "glusterfs", "lustre", "gpfs", "beegfs", "gfs2", "ocfs2", "juicefs"),
        *("s3fs", "gcsfuse", "blobfuse", "blobfuse2", "rclone"),
    }
)

Mount = tuple[Path, str]  # where, and the file system's type


def sqlite_problem() -> str | None:
    """Says why the SQLite library that Python loaded cannot be used, if it cannot."""
    cure = "Install a newer SQLite, or a Python that brings its own, or use the container image."
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        found, needed = sqlite3.sqlite_version, ".".join(map(str, OLDEST_SQLITE))
        return f"This Python uses SQLite {found}, and the gateway needs {needed} or newer. {cure}"
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.execute("SELECT json_valid('1')")
    except sqlite3.OperationalError:
        return f"This Python's SQLite was built without the JSON functions, which the gateway needs. {cure}"
    return None


def network_folder_warning(data_dir: Path) -> str | None:
    """Gives a warning if the folder is, or would be made, on a network file system."""
    kind = file_system_of(Path(os.path.realpath(data_dir)), _mounts())
    if kind.removeprefix("fuse.") not in NETWORK_FILE_SYSTEMS:
        return None
    return (
        f"The data folder {data_dir} is on a network file system ({kind}). SQLite's write-ahead log (WAL) "
        "needs the shared memory, locks and syncs of a local disk, so records can be lost or damaged there. "
        "Move `data_dir` to a local disk or a block volume."
    )


def file_system_of(path: Path, mounts: Iterable[Mount]) -> str:
    """Gives the type of the deepest mount that holds the path. Of two in one place, the later counts."""
    holding = {place: kind for place, kind in mounts if path.is_relative_to(place)}
    return holding[max(holding, key=lambda place: len(place.parts))] if holding else ""


def linux_mounts(table: str) -> list[Mount]:
    """Reads the format of fstab(5), in which a space in a name is an octal escape."""
    rows = (line.split(" ") for line in table.split("\n"))
    return [
        (Path(re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), row[1])), row[2])
        for row in rows
        if len(row) > 2
    ]


def macos_mounts(listing: str) -> list[Mount]:
    """Reads what mount(8) prints."""
    found = re.findall(r"^.+? on (/.*) \(([^,()]+)[^()]*\)$", listing, re.MULTILINE)
    # What is mounted under the data volume is also reached from the root.
    return [(Path(re.sub("^/System/Volumes/Data(?=/)", "", place)), kind) for place, kind in found]


def _mounts() -> list[Mount]:
    try:
        if sys.platform == "darwin":
            listing = subprocess.run(["/sbin/mount"], capture_output=True, timeout=5, check=False).stdout
            return macos_mounts(os.fsdecode(listing))
        return linux_mounts(os.fsdecode(MOUNT_TABLE.read_bytes()))
    except (OSError, subprocess.TimeoutExpired):
        return []
