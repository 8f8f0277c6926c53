"""Checks an evidence file. The page in gateway/console/evidence/ makes the same checks in a browser."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from gateway.audit.proving.chain_replay import Broken, Verdict
from gateway.audit.proving.cosignatures import CosignedCheckpoint
from gateway.audit.proving.evidence import MAX_SIZE, PAGE_END, SEAL_START, Digests, Seal, Statement
from gateway.audit.proving.file_lines import MalformedFileError, read_lines
from gateway.audit.proving.inventory import digest_of
from gateway.audit.proving.notes import VerifierKey, extension_of, open_checkpoint
from gateway.audit.proving.verify import EARLY_SIGNATURE
from gateway.audit.proving.verify_file import HEADER_START, FileVerification, Unverifiable
from gateway.audit.proving.witnessed import NO_WITNESSES, WitnessPolicy

NO_SEAL = "the file does not end in its seal: it was cut short, or something was added"


def is_evidence(path: Path) -> bool:
    """A file that is named as a page is held to that, so that a weaker format cannot pass for evidence."""
    if path.suffix.lower() in (".html", ".htm"):
        return True
    with suppress(MalformedFileError), closing(read_lines(path)) as lines:
        return next(lines, b"").startswith(b"<")
    return False


class _Parts:
    """An evidence file taken apart, with each bundle in a file of its own."""

    def __init__(self, lines: Iterator[bytes], folder: Path) -> None:
        self.bundles: list[Path] = []
        page, bundles = sha256(), sha256()
        for line in lines:
            page.update(line + b"\n")
            if line == PAGE_END:
                break
        else:
            raise Unverifiable("it is no evidence file as the gateway wrote it")
        following = next(lines, None)
        if following is None:
            raise Unverifiable("it is the verifier alone, with no records")
        while following and following.startswith(HEADER_START):
            self.bundles.append(folder / str(len(self.bundles)))
            with self.bundles[-1].open("wb") as file:
                while following:
                    bundles.update(following + b"\n")
                    file.write(following + b"\n")
                    if (following := next(lines, None)) and following.startswith((HEADER_START, SEAL_START)):
                        break
        if not (self.bundles and following and following.startswith(SEAL_START)) or next(lines, None):
            raise Broken(1, NO_SEAL)
        self.seal = _read_seal(following)
        self.digests = Digests(page.hexdigest(), bundles.hexdigest(), digest_of(self.seal.handovers))


def _read_seal(line: bytes) -> Seal:
    if not line.startswith(SEAL_START + b',"version":1,'):
        raise Unverifiable("its seal is damaged, or is from a newer version")
    with suppress(msgspec.DecodeError, ValueError, RecursionError):
        if msgspec.json.encode(seal := msgspec.json.decode(line, type=Seal)) == line:
            return seal
    raise Broken(1, "the seal is not as the gateway wrote it")


def _bounded(lines: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for line in lines:
        if (size := size + len(line) + 1) > MAX_SIZE:
            raise Unverifiable(f"it is larger than any evidence file, which holds {MAX_SIZE >> 20} MiB")
        yield line


async def verify_evidence(
    path: Path, keys: Sequence[VerifierKey], saved: str | None = None, witnesses: WitnessPolicy = NO_WITNESSES
) -> Verdict:
    """Returns one verdict on all the file's logs. Raises Unverifiable if it cannot be judged either way.

    `keys` must hold a key of each log, and of the gateway that sealed the file. The `witnesses` must have
    cosigned each log. `saved` is compared with the log that it is of.
    """
    saved_log = CosignedCheckpoint.read(saved).tree.origin if saved else None
    verdicts = []
    try:
        with TemporaryDirectory() as folder, closing(read_lines(path)) as lines:
            parts = _Parts(_bounded(lines), Path(folder))
            open_checkpoint(parts.seal.checkpoint, keys, parts.seal.handovers, extended=True)
            statement = Statement.read(extension_of(parts.seal.checkpoint))
            for bundle in parts.bundles:
                verdict = await FileVerification(bundle, keys, witnesses=witnesses).run()
                if verdict.valid and verdict.log == saved_log:
                    verdict = await FileVerification(bundle, keys, saved, witnesses=witnesses).run()
                if not verdict.valid:
                    return verdict
                verdicts.append(verdict)
        _compare(parts.digests, statement)
        if saved_log and all(verdict.log != saved_log for verdict in verdicts):
            raise Broken(1, f"the saved checkpoint is of another log, {saved_log}")
    except (Broken, ValueError) as error:
        broken = error if isinstance(error, Broken) else Broken(1, str(error))
        return Verdict(valid=False, total_entries=0, checked_entries=0, broken_at=broken.at)
    return _summed(verdicts, statement)


def _compare(found: Digests, signed: Digests) -> None:
    if found.bundles_sha256 != signed.bundles_sha256:
        raise Broken(1, "the records are not those that were sealed: some were taken out, or put in")
    if found.handovers_sha256 != signed.handovers_sha256:
        raise Broken(1, "the key handovers are not those that the file was made with")
    if found.page_sha256 != signed.page_sha256:
        raise Broken(1, "the page in the file was altered, so what it shows when it is opened may be false")


def _summed(verdicts: list[Verdict], statement: Statement) -> Verdict:
    """Joins the logs' verdicts. `witnessed` is that of the log with the most records that no witness saw."""
    reaches = [verdict.witnessed for verdict in verdicts if verdict.witnessed]
    witnessed = max(reaches, key=lambda each: each.unwitnessed_entries, default=None)
    unwitnessed = sum(each.unwitnessed_entries for each in reaches)
    only = verdicts[0] if len(verdicts) == 1 else None
    return Verdict(
        valid=True,
        total_entries=sum(verdict.total_entries for verdict in verdicts),
        checked_entries=sum(verdict.checked_entries for verdict in verdicts),
        log=only.log if only else None,
        checkpoint=only.checkpoint if only else None,
        filter=statement.filter,
        # The seal covers whatever else a bundle's own format leaves unsigned.
        unchecked=tuple(part for each in verdicts for part in each.unchecked if part == EARLY_SIGNATURE),
        witnessed=witnessed and msgspec.structs.replace(witnessed, unwitnessed_entries=unwitnessed),
    )
