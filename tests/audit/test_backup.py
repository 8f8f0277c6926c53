import asyncio
import gzip
import io
import shlex
import subprocess
import tarfile

import pytest

from gateway.audit.archiving.backup import back_up, restore
from gateway.audit.event import Event
from gateway.audit.folder import DataFolder
from gateway.audit.proving.keys import LogKeyFile
from gateway.audit.proving.notes import Checkpoint, VerifierKey
from gateway.audit.proving.offline import verify_path
from gateway.audit.proving.verify import Verification
from gateway.audit.proving.verify_file import Unverifiable
from gateway.errors import StartupError
from tests.support.audit import log_in, tamper


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


async def backup_of(data):
    output = io.BytesIO()
    await asyncio.to_thread(back_up, DataFolder(data), output, data.parent)
    return output.getvalue()


async def restore_from(backup, folder):
    (folder.parent / "backup").write_bytes(backup)
    return await restore(folder.parent / "backup", DataFolder(folder))


async def test_a_backup_taken_amid_writes_is_a_prefix_of_the_log(data, tmp_path):
    async with log_in(data) as log:
        await log.record(Event(type="auth.login"))
        backing_up = asyncio.create_task(backup_of(data))
        while not backing_up.done():
            await log.record(Event(type="auth.login"))
        copied = Checkpoint.read((await restore_from(backing_up.result(), tmp_path / "new")).checkpoint)
        assert (await Verification(log.chain, saved=copied).of_range()).valid
    async with log_in(tmp_path / "new") as log:
        assert log.size == copied.size + 1
    assert (tmp_path / "new" / "keys" / "audit.json").stat().st_mode & 0o077 == 0


async def test_verifying_a_backup_says_how_to_get_at_its_log(data, tmp_path):
    async with log_in(data) as log:
        await log.record(Event(type="auth.login"))
    keys = [VerifierKey.parse(key) for key in LogKeyFile.load(DataFolder(data).key_file).verifier_keys()]
    backup = tmp_path / "my backup.tar.gz"
    backup.write_bytes(await backup_of(data))

    with pytest.raises(Unverifiable, match="it is a backup") as refusal:
        await verify_path(backup, keys)
    unpack = shlex.split(str(refusal.value).split("`")[1])
    await asyncio.to_thread(subprocess.run, unpack, cwd=tmp_path, check=True)
    assert (await verify_path(tmp_path / "audit.db", keys)).valid

    backup.write_bytes(repacked(backup.read_bytes(), "audit.db", None))
    with pytest.raises(Unverifiable, match="it is not a log"):
        await verify_path(backup, keys)


def repacked(backup, name, content):
    """With one file replaced, added or, for None, left out."""
    output = io.BytesIO()
    with tarfile.open(fileobj=io.BytesIO(backup)) as old, tarfile.open(fileobj=output, mode="w:gz") as new:
        files = {member.name: old.extractfile(member).read() for member in old} | {name: content}
        for path, data in files.items():
            if data is not None:
                member = tarfile.TarInfo(path)
                member.size = len(data)
                new.addfile(member, io.BytesIO(data))
    return output.getvalue()


async def test_a_damaged_backup_restores_nothing(data, tmp_path):
    async with log_in(data) as log:
        await log.record(Event(type="auth.login"), Event(type="auth.logout"))
    backup = await backup_of(data)
    tamper(data, "DELETE FROM events WHERE seq = 1")
    for damaged, cause in [
        (b"", "not a whole backup"),
        (backup[: len(backup) // 2], "not a whole backup"),
        (backup[:-4], "cut short"),
        (backup + gzip.compress(b"more"), "after the end of the compressed data"),
        (gzip.compress(gzip.decompress(backup) * 2), "something follows its last file"),
        (repacked(backup, "manifest.json", None), "no manifest"),
        (repacked(backup, "keys/audit.json", b"{}"), "keys/audit.json is not as it was"),
        (repacked(backup, "audit.checkpoint", None), "audit.checkpoint is not as it was"),
        (repacked(backup, "../../outside", b"x"), "which no backup does"),
        (await backup_of(data), "does not verify at record 1"),
    ]:
        with pytest.raises(StartupError, match=cause):
            await restore_from(damaged, tmp_path / "new")
        assert list((tmp_path / "new").iterdir()) == []
    assert not (tmp_path / "outside").exists()
