"""The sub-commands of `gateway audit` that verify and prove. They check locally whatever they can."""

import base64
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gateway.audit.events.log import AUDIT_TIME_STAMPED
from gateway.cli.common.client import AdminClient, connect, segment, url_option, with_client
from gateway.cli.common.key_files import MAX_NOTE as MAX_NOTE  # a released name
from gateway.cli.common.key_files import read_keys
from gateway.cli.common.options import config_option, json_option, log_option
from gateway.cli.common.output import printable, show_json, show_record, show_table
from gateway.cli.record import audit_witnesses
from gateway.cli.record.view_options import limit_option
from gateway.errors import StartupError

if TYPE_CHECKING:
    from gateway.audit.proving.notes import VerifierKey
    from gateway.audit.proving.witnessed import WitnessPolicy

SEQ = click.IntRange(1, 2**53)


@click.command()
@click.argument("path", required=False, type=click.Path(exists=True, path_type=Path))
@click.option("--key", "keys", multiple=True, metavar="KEY", help="The public key, or a file that holds it.")
@click.option(
    "--checkpoint",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Check that the log has only grown since this one.",
)
@click.option(
    "--witness", "witness_keys", multiple=True, metavar="KEY", help="Demand this witness's cosignature."
)
@click.option(
    "--witness-threshold",
    type=SEQ,
    metavar="N",
    help="How many of those witnesses must cosign.  [default: all]",
)
@click.option("--last", "limit", type=SEQ, metavar="N", help="Only the last N records.")
@click.option("--from", "start_seq", type=SEQ, metavar="SEQ", help="Only from the record with this seq.")
@click.option("--to", "end_seq", type=SEQ, metavar="SEQ", help="Only up to the record with this seq.")
@click.option("--id", metavar="ID", help="Only this event.")
@click.option("--owner", "owner_id", metavar="USER", help="Only this user's records.")
@click.option("--thorough", is_flag=True, help="Also the database's indexes and, online, the archives.")
@log_option
@config_option
@url_option
@json_option
def verify(
    path: Path | None,
    keys: tuple[str, ...],
    checkpoint: Path | None,
    witness_keys: tuple[str, ...],
    witness_threshold: int | None,
    config: Path,
    url: str | None,
    as_json: bool,
    **choice: Any,
) -> None:
    """Verify the running gateway's log, or, with PATH, a file.

    PATH is a database, a data folder, an archive, an ndjson export, an evidence file, or the saved output of
    `audit proof --json`. It needs no gateway, only --key. Exits with 1 if the log does not verify, and with 3
    if its newest records are not proven, or lack the cosignatures demanded.

    A saved proof lists no earlier keys, so give every key that the log has had. In a fleet, --key and
    --checkpoint each cover one log. --owner proves the records that a query finds, and not that none was
    hidden from it. A member of a tenant, or a caller without `audit:read_all`, always gets that check.
    """
    if choice["start_seq"] and choice["end_seq"] and choice["start_seq"] > choice["end_seq"]:
        raise click.UsageError("--from is after --to.")
    trusted, saved = _read_keys(keys), _read_checkpoint(checkpoint) if checkpoint else None
    witnesses = audit_witnesses.read_policy(witness_keys, witness_threshold)
    if path:
        verdict = _verify_offline(path, trusted, saved, {**choice, "witnesses": witnesses})
    else:
        verdict = _verify_online(connect(config, url), trusted, saved, witnesses, choice)
    if as_json:
        show_json(verdict)
    else:
        _tell(verdict, saved is not None)
    if not verdict["valid"]:
        sys.exit(1)
    if verdict["unsigned_entries"] or (verdict.get("witnessed") or {}).get("unwitnessed_entries"):
        sys.exit(3)


def _verify_offline(
    path: Path, keys: "list[VerifierKey]", saved: str | None, choice: dict[str, Any]
) -> dict[str, Any]:
    import asyncio

    import msgspec

    from gateway.audit.proving.offline import verify_path
    from gateway.audit.proving.verify_file import Unverifiable

    online_only = [choice.pop(name) for name in ("id", "owner_id", "log")]
    if any(online_only):
        raise click.UsageError("--id, --owner and --log need a running gateway. Leave out PATH.")
    if not keys:
        raise click.UsageError("Give the log's public key with --key. `gateway audit key` prints it.")
    try:
        verdict: dict[str, Any] = msgspec.to_builtins(asyncio.run(verify_path(path, keys, saved, **choice)))
    except Unverifiable as error:
        raise StartupError(f"{path} cannot be verified: {error}.") from None
    return verdict


def _verify_online(
    client: AdminClient,
    keys: "list[VerifierKey]",
    saved: str | None,
    witnesses: "WitnessPolicy",
    choice: dict[str, Any],
) -> dict[str, Any]:
    """Asks the gateway to verify its records, and returns the verdict.

    The log's signature, its cosignatures, and that it has only grown since the checkpoint `saved`, are
    checked locally.
    """
    from gateway.audit.proving.chain_replay import Broken
    from gateway.audit.proving.cosignatures import CosignedCheckpoint

    verdict: dict[str, Any] = client.get("/audit/verify", **choice)
    if not verdict["valid"] or not (keys or saved or witnesses.keys):
        return verdict
    if witnesses.keys and not verdict["log"]:
        raise click.UsageError("Each gateway's log has its own cosignatures. Name one with --log.")
    earlier = CosignedCheckpoint.read(saved) if saved else None
    try:
        log = verdict["log"] or (earlier.tree.origin if earlier else keys[0].name)
        keys = keys or _keys_of(client, log)
        head = client.get("/audit/consistency", log=log, old_size=0)
        verdict["unchecked"] = _check_signatures(
            client, verdict, head, keys, earlier.note if earlier else None
        )
        if witnesses.keys or (earlier and earlier.cosignatures):
            return audit_witnesses.checked_here(client, verdict, head, keys, witnesses, earlier, choice)
        return verdict
    except ValueError as error:
        return {**verdict, "valid": False, "broken_at": {"seq": 1, "reason": str(error)}}
    except Broken as error:
        return {**verdict, "valid": False, "broken_at": {"seq": error.at.seq, "reason": error.at.reason}}


def _keys_of(client: AdminClient, log: str) -> "list[VerifierKey]":
    from gateway.audit.proving.notes import VerifierKey

    return [VerifierKey.parse(key) for key in client.get("/audit/keys", log=log)["keys"]]


def _check_signatures(
    client: AdminClient,
    verdict: dict[str, Any],
    head: dict[str, Any],
    keys: "list[VerifierKey]",
    saved: str | None,
) -> list[str]:
    """Checks that the log's signed head goes on from the verdict's checkpoint and from the saved one.

    Raises ValueError or Broken. Returns what could not be checked.
    """
    from gateway.audit.proving.merkle import check_consistency
    from gateway.audit.proving.notes import Checkpoint, from_base64, open_checkpoint
    from gateway.audit.proving.verify import check_saved_signature, compare_with_saved

    tree = open_checkpoint(head["checkpoint"], keys, head["handovers"])
    log = tree.origin

    def require_growth_from(old: Checkpoint) -> None:
        grown = False
        if old.size <= tree.size:
            proof = client.get("/audit/consistency", log=log, old_size=old.size, new_size=tree.size)
            hashes = [from_base64(hash) for hash in proof["hashes"]]
            grown = check_consistency(old.size, old.root, tree.size, tree.root, hashes)
        compare_with_saved(old, tree, old.root if grown else None)

    if verdict["log"]:  # a verdict on all of a fleet's logs has no checkpoint
        verified = Checkpoint.read(verdict["checkpoint"] or "")
        if (verified.origin, verified.size) != (log, verdict["total_entries"]):
            raise ValueError("the gateway's verdict is not of the log that it signed")
        require_growth_from(verified)
        check_saved_signature(verdict["checkpoint"], keys, head["handovers"])
    if not saved:
        return []
    require_growth_from(Checkpoint.read(saved))
    return check_saved_signature(saved, keys, head["handovers"])


def _tell(verdict: dict[str, Any], against_saved: bool) -> None:
    if broken := verdict["broken_at"]:
        where = f" of {verdict['log']}" if verdict["log"] else ""
        click.secho(printable(f"NOT VALID at record {broken['seq']}{where}: {broken['reason']}."), fg="red")
        return
    checked = verdict["checked_entries"] - verdict["unsigned_entries"]
    click.secho(f"Valid: {checked:,} of {verdict['total_entries']:,} records checked.", fg="green")
    if verdict["archived_entries"]:
        until = printable(verdict["archived_until"])
        click.echo(
            f"Retention removed {verdict['archived_entries']:,} more, up to {until}, and signed for each."
        )
    if (unread := verdict["total_entries"] - checked - verdict["archived_entries"]) > 0:
        click.echo(f"This says nothing of the other {unread:,}, which were left out.")
    if (chosen := verdict.get("filter")) is not None:
        conditions = "; ".join(f"{name} = {value}" for name, value in chosen.items()) or "none"
        click.echo(
            printable(f"The file holds exactly the records that the gateway put in it. Filter: {conditions}.")
        )
    if own := verdict["signature_seq"]:
        click.echo(f"Record {own} is the export's own. It carries the checkpoint.")
    if witnessed := verdict.get("witnessed"):
        audit_witnesses.tell(witnessed)
    for part in verdict.get("unchecked", ()):
        click.secho(printable(f"NOT CHECKED: {part}"), fg="yellow")
    if verdict["unsigned_entries"]:
        click.secho(
            f"NOT PROVEN: the last {verdict['unsigned_entries']:,}, which are newer than the checkpoint.",
            fg="yellow",
        )
    elif against_saved:
        click.echo("The log has only grown since the saved checkpoint.")


def _read_keys(given: tuple[str, ...]) -> "list[VerifierKey]":
    from gateway.audit.proving.notes import VerifierKey

    return read_keys("--key", given, VerifierKey.parse)


def _read_checkpoint(path: Path) -> str:
    from gateway.audit.proving.cosignatures import CosignedCheckpoint
    from gateway.audit.proving.notes import SIGNATURE_MARK
    from gateway.config.text import read_text

    try:
        # Text that is copied from a PDF report lacks the empty line before the signatures.
        lines = [f"{line.strip()}\n" for line in read_text(path, MAX_NOTE).split("\n") if line.strip()]
        note = "".join(lines).replace(f"\n{SIGNATURE_MARK}", f"\n\n{SIGNATURE_MARK}", 1)
        CosignedCheckpoint.read(note)
    except ValueError as error:
        raise StartupError(f"--checkpoint: {error}.") from None
    return note


@click.command()
@click.option("--cosigned", is_flag=True, help="The newest one that witnesses have cosigned.")
@log_option
@with_client
def checkpoint(client: AdminClient, cosigned: bool, log: str | None) -> None:
    """Print a checkpoint of the log. Keep it where the gateway's operator cannot reach."""
    note = client.get("/audit/checkpoint", log=log, cosigned=cosigned or None)
    if client.as_json:
        show_json({"checkpoint": note})
    else:
        click.echo(note.encode(), nl=False)  # as bytes, because these are what is signed


@click.command()
@click.option("--all", "every_key", is_flag=True, help="Retired keys too, oldest first.")
@click.option("--rotate", is_flag=True, help="First replace the signing key. Old records still verify.")
@log_option
@with_client
def key(client: AdminClient, every_key: bool, rotate: bool, log: str | None) -> None:
    """Print the public key that verifies the log."""
    if rotate and log:
        raise click.UsageError("A gateway rotates only its own key. Name it with --url, and leave out --log.")
    keys = client.send("POST", "/audit/key/rotate") if rotate else client.get("/audit/keys", log=log)
    if client.as_json:
        show_json(keys)
    else:
        click.echo("\n".join(map(printable, keys["keys"] if every_key else keys["keys"][-1:])))


@click.command()
@click.argument("event_id")
@click.option("--tree-size", type=SEQ, help="Prove it in the tree of an earlier checkpoint.")
@with_client
def proof(client: AdminClient, event_id: str, tree_size: int | None) -> None:
    """Print the proof that an event is in the log."""
    show_record(client, client.get(f"/audit/{segment(event_id)}/proof", tree_size=tree_size))


@click.command()
@click.argument("old_size", type=click.IntRange(min=0))
@click.argument("new_size", type=click.IntRange(min=0), required=False)
@log_option
@with_client
def consistency(client: AdminClient, **sizes: Any) -> None:
    """Print the proof that the log has only grown since it had OLD_SIZE records."""
    show_record(client, client.get("/audit/consistency", **sizes))


@click.command("time-stamps")
@click.option("--save", type=click.Path(file_okay=False, path_type=Path), help="Write them to this folder.")
@limit_option
@log_option
@with_client
def time_stamps(client: AdminClient, save: Path | None, limit: int, log: str | None) -> None:
    """List the checkpoints that an RFC 3161 authority has stamped."""
    rows = []
    for event in client.pages("/audit", limit, type=AUDIT_TIME_STAMPED.name, source="system", log=log):
        stamp = event["metadata"]
        size = int(stamp["checkpoint"].split("\n")[1])
        rows.append({"log": event["log"], "records": size, **stamp})
        if save:
            name = f"{segment(event['log'].rpartition('/')[2])}-{size}"
            save.mkdir(parents=True, exist_ok=True)
            (save / f"{name}.checkpoint").write_bytes(stamp["checkpoint"].encode())
            (save / f"{name}.tsr").write_bytes(base64.b64decode(stamp["reply"]))
    show_table(client, rows, ("stamped_at", "records", "log"), empty="None. Set `audit.time_stamping`.")


COMMANDS = (verify, checkpoint, key, proof, consistency, time_stamps, audit_witnesses.command)
