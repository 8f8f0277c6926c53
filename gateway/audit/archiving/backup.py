"""Makes a consistent backup of a data folder while the gateway serves, and restores one.

The store and the log are snapshots of one moment. Changes wait while the store is copied, and requests that
need none go on. A backup needs room for a copy of the databases beside its file. A restore checks every hash
and verifies the log before anything appears in the folder. That folder may already hold `public`,
`lost+found` and `service-keys`, as the chart's volume does.
"""

import hashlib
import io
import shutil
import sqlite3
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import IO, Literal

import msgspec
from prometheus_client import CollectorRegistry

from gateway.audit.archiving.retention import UNFINISHED
from gateway.audit.events.log import AUDIT_RESTORED, Restoration
from gateway.audit.folder import SERVICE_KEYS, DataFolder
from gateway.audit.proving.file_lines import READ_SIZE, GzipMember
from gateway.audit.proving.keys import LogKeyFile
from gateway.audit.proving.notes import VerifierKey
from gateway.audit.proving.offline import verify_path
from gateway.audit.times import format_time
from gateway.audit.writing.opening import open_log
from gateway.audit.writing.reserve import FILE_NAME as RESERVE_FILE
from gateway.errors import StartupError
from gateway.util.files import sync_file, sync_folder
from gateway.util.secrecy import KnownSecrets

MANIFEST = "manifest.json"
MAX_MANIFEST = 64 * 1024**2
ATTEMPTS = 3
PUBLIC = "public"  # a start makes its files anew
# In a folder that counts as empty.
HARMLESS = ("lost+found", ".gitignore", SERVICE_KEYS, PUBLIC, "gateway.lock", RESERVE_FILE)
STAGING = ".restore-"
TRANSIENT = ("*.db-wal", "*.db-shm", "*.db-journal", "gateway.lock", "public/listen.json", ".*", "audit.new")


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    format: Literal["credential-gateway/backup"]
    version: Literal[1]
    created_at: str
    checkpoint: str  # of the log, as copied
    files: dict[str, str]  # the SHA-256 of each


def back_up(
    folder: DataFolder, output: IO[bytes], scratch: Path, *, with_service_keys: bool = False
) -> Manifest:
    """Writes the backup to `output` as a tar.gz, and returns its manifest.

    The services' keys lie in plain text, so they are left out unless asked for. `scratch` is a folder with
    room for a copy of the databases. Raises StartupError.
    """
    if not folder.database.exists():
        raise StartupError(f"There is no log in {folder.path}, so there is nothing to back up yet.")
    with tempfile.TemporaryDirectory(dir=scratch, prefix=".backup-") as name:
        copy = DataFolder(Path(name))
        _snapshot(folder, copy)
        with closing(sqlite3.connect(copy.database)) as database:
            [(checkpoint,)] = database.execute("SELECT checkpoint FROM head")
        copy.checkpoint_file.write_bytes(checkpoint.encode())
        # Archives come after the log, so each one that the copy speaks of is among them.
        copy.archives.mkdir()
        with suppress(FileNotFoundError):
            shutil.copyfile(folder.archives / UNFINISHED, copy.archives / UNFINISHED)
        sources = {path.relative_to(copy.path).as_posix(): path for path in _files(copy.path)}
        sources |= {f"{folder.archives.name}/{path.name}": path for path in folder.archives.glob("*.gz")}
        if with_service_keys:
            sources |= {
                path.relative_to(folder.path).as_posix(): path for path in _files(folder.service_keys)
            }
        return _pack(sources, checkpoint, output)


def keys_left_out(folder: DataFolder) -> list[str]:
    """Gives the files of the services' keys, which a backup leaves out by default."""
    return [str(path) for path in _files(folder.service_keys)]


def _files(folder: Path) -> Iterator[Path]:
    return (
        path for path in sorted(folder.rglob("*")) if path.is_file() and not any(map(path.match, TRANSIENT))
    )


def _snapshot(folder: DataFolder, copy: DataFolder) -> None:
    databases = sorted(folder.path.glob("*.db"))
    for _ in range(ATTEMPTS):
        keys = _read_keys(folder)
        _copy_databases(folder, [path for path in databases if path != folder.database], copy)
        for source in _files(folder.path):
            if source not in databases and {folder.archives, folder.service_keys}.isdisjoint(source.parents):
                target = copy.path / source.relative_to(folder.path)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)
        if keys == _read_keys(copy):  # else one was rotated meanwhile, and may not fit the databases
            return
    raise StartupError("The gateway's keys kept changing during the backup. Try again.")


def _read_keys(folder: DataFolder) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in _files(folder.key_file.parent)}


def _copy_databases(folder: DataFolder, stores: list[Path], copy: DataFolder) -> None:
    """Copies the databases as of one moment, so that a restored store is not older than its log.

    A store can commit nothing while it is being read. The log can, so only its snapshot begins meanwhile.
    """
    with ExitStack() as reading_log:
        with ExitStack() as reading_stores:
            for store in stores:
                _copy_database(reading_stores.enter_context(_snapshot_of(store)), store, copy)
            log = reading_log.enter_context(_snapshot_of(folder.database))
        _copy_database(log, folder.database, copy)


@contextmanager
def _snapshot_of(source: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=ro", uri=True)) as reading:
            reading.execute("BEGIN")
            reading.execute("SELECT count(*) FROM sqlite_master").fetchall()  # the first read takes the lock
            yield reading
    except sqlite3.Error as error:
        raise StartupError(f"{source} cannot be copied: {error}.") from None


def _copy_database(snapshot: sqlite3.Connection, source: Path, copy: DataFolder) -> None:
    with closing(sqlite3.connect(copy.path / source.name)) as writing:
        snapshot.backup(writing)


def _pack(sources: dict[str, Path], checkpoint: str, output: IO[bytes]) -> Manifest:
    digests = {}
    with tarfile.open(fileobj=output, mode="w:gz", compresslevel=3) as tar:
        for name, path in sources.items():
            try:
                file = path.open("rb")
            except FileNotFoundError:
                if path.suffix == ".gz":  # an archive that has just expired, or moved to the bucket
                    continue
                raise
            with file:
                digests[name] = hashlib.file_digest(file, "sha256").hexdigest()
                _add(tar, name, file)
        manifest = Manifest(
            format="credential-gateway/backup",
            version=1,
            created_at=format_time(datetime.now(UTC)),
            checkpoint=checkpoint,
            files=digests,
        )
        _add(tar, MANIFEST, io.BytesIO(msgspec.json.encode(manifest)))
    return manifest


def _add(tar: tarfile.TarFile, name: str, file: IO[bytes]) -> None:
    member = tarfile.TarInfo(name)
    member.size, member.mode, member.mtime = file.seek(0, io.SEEK_END), 0o600, int(time.time())
    file.seek(0)
    tar.addfile(member, file)


async def restore(backup: Path, folder: DataFolder) -> Manifest:
    """Unpacks and verifies a backup, records the restore in its log, and moves it into `folder`.

    The folder must be empty, and no file gets its place there until all are checked. Raises StartupError.
    """
    folder.path.mkdir(mode=0o711, parents=True, exist_ok=True)
    names = sorted(path.name for path in folder.path.iterdir())
    if held := [name for name in names if name not in HARMLESS and not name.startswith(STAGING)]:
        raise StartupError(
            f"{folder.path} is not empty: it has {held[0]}. Move it away, or restore elsewhere."
        )
    in_use = folder.locked() if folder.lock_file.exists() else nullcontext()
    with in_use, tempfile.TemporaryDirectory(dir=folder.path, prefix=STAGING) as name:
        for interrupted in set(names) - set(HARMLESS):
            shutil.rmtree(folder.path / interrupted)
        staged = DataFolder(Path(name))
        manifest = _unpack(backup, staged.path)
        keys = [VerifierKey.parse(key) for key in LogKeyFile.load(staged.key_file).verifier_keys()]
        verdict = await verify_path(staged.database, keys, manifest.checkpoint)
        if broken := verdict.broken_at:
            raise StartupError(
                f"The log in {backup} does not verify at record {broken.seq}: {broken.reason}. "
                "Nothing was restored. To examine it, unpack it with tar."
            )
        async with open_log(staged, KnownSecrets(), CollectorRegistry()) as log:
            payload: Restoration = {
                "backup_created_at": manifest.created_at,
                "checkpoint": manifest.checkpoint,
            }
            await log.commit(AUDIT_RESTORED.event(payload, source="cli"))
        for path in sorted(staged.path.iterdir(), key=lambda path: path != staged.checkpoint_file):
            _move_in(path, folder.path / path.name)
        sync_folder(folder.path)
    return manifest


def _move_in(staged: Path, place: Path) -> None:
    """Moves a file or a folder into the data folder, beside what HARMLESS allows there."""
    if staged.is_dir() and place.is_dir():  # it may be a mount point, which cannot be replaced
        if place.name != PUBLIC:
            for path in staged.iterdir():
                if not (place / path.name).exists():  # a key that is there is the newer one
                    shutil.copy(path, place)
    elif place.name not in ("gateway.lock", RESERVE_FILE):
        if staged.is_dir():
            sync_folder(staged)
        staged.replace(place)


def _unpack(backup: Path, into: Path) -> Manifest:
    digests, manifest = {}, None
    try:
        with _whole_tar(backup) as tar:
            for member in tar:
                if member.name in digests or (manifest and member.name == MANIFEST):
                    raise ValueError(f"it holds {member.name!r} twice")
                name, content = (
                    PurePosixPath(member.name),
                    tar.extractfile(member) if member.isfile() else None,
                )
                if content is None or name.is_absolute() or ".." in name.parts or not name.parts:
                    raise ValueError(f"it holds {member.name!r}, which no backup does")
                if member.name == MANIFEST:
                    manifest = msgspec.json.decode(written := content.read(MAX_MANIFEST), type=Manifest)
                    if msgspec.json.encode(manifest) != written:
                        raise ValueError("its manifest was altered")
                else:
                    digests[member.name] = _write(content, into / name, public=name.parts[0] == PUBLIC)
        if manifest is None:
            raise ValueError("it has no manifest")
        if differing := {name for name, _ in manifest.files.items() ^ digests.items()}:
            raise ValueError(f"{min(differing)} is not as it was backed up")
    except (ValueError, tarfile.TarError, msgspec.DecodeError) as error:
        raise StartupError(f"{backup} is not a whole backup: {error}. Nothing was restored.") from None
    return manifest


@contextmanager
def _whole_tar(backup: Path) -> Iterator[tarfile.TarFile]:
    """Opens a backup, and on exit reads on to gzip's checksum, which tarfile skips. Raises ValueError."""
    with backup.open("rb") as file, io.BufferedReader(GzipMember(file)) as content:
        with tarfile.open(fileobj=content, mode="r|", bufsize=tarfile.BLOCKSIZE) as tar:
            yield tar
        while rest := content.read(READ_SIZE):
            if any(rest):
                raise ValueError("something follows its last file")


def _write(content: IO[bytes], path: Path, *, public: bool) -> str:
    path.parent.mkdir(mode=0o755 if public else 0o700, parents=True, exist_ok=True)
    path.touch(mode=0o644 if public else 0o600)
    with path.open("r+b") as file:
        shutil.copyfileobj(content, file)
        file.flush()
        sync_file(file.fileno())
        file.seek(0)
        return hashlib.file_digest(file, "sha256").hexdigest()
