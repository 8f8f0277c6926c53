"""`gateway backup`."""

from pathlib import Path

import click

from gateway.cli.common.options import config_option, existing, json_option
from gateway.cli.common.output import printable, show_json
from gateway.errors import StartupError
from gateway.util.files import writing_atomically


@click.command("backup")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--with-service-keys", is_flag=True, help="Also the API keys that `gateway add` stored.")
@config_option
@json_option
def command(file: Path, with_service_keys: bool, config: Path, as_json: bool) -> None:
    """Back up the log, state and keys, even while the gateway runs.

    While it runs, it needs room beside FILE for a copy of the databases.
    """
    from gateway.audit.archiving.backup import back_up, keys_left_out
    from gateway.audit.folder import DataFolder
    from gateway.audit.proving.notes import Checkpoint
    from gateway.config.loading import load_settings

    settings = load_settings(existing(config)).value
    if file.exists():
        raise StartupError(f"{file} exists already. Choose another name.")
    if settings.data_dir.resolve() in file.resolve().parents:
        raise StartupError("Put the backup outside of the data folder.")
    if not file.absolute().parent.is_dir():
        raise StartupError(f"There is no folder {file.parent}.")
    folder = DataFolder(settings.data_dir)
    with writing_atomically(file) as output:
        manifest = back_up(
            folder, output, scratch=file.absolute().parent, with_service_keys=with_service_keys
        )
    size = Checkpoint.read(manifest.checkpoint).size
    left_out = [] if with_service_keys else keys_left_out(folder)
    if as_json:
        show_json(
            {"file": str(file), "records": size, "checkpoint": manifest.checkpoint, "left_out": left_out}
        )
        return
    click.echo(f"Saved {size:,} records and {len(manifest.files)} files to {file}.")
    click.echo("It holds the gateway's private keys, so guard it as you guard the data folder.")
    if left_out:
        click.echo(
            "It holds none of these API keys. Use --with-service-keys, or add them again after a restore:"
        )
        click.echo("\n".join(f"  {printable(path)}" for path in left_out))
    if bucket := settings.audit.archive_bucket:
        click.echo(f"Archives in the bucket {bucket.bucket} stay there, where a restored gateway finds them.")
    if settings.database is not None:
        click.echo("The fleet's shared state is in PostgreSQL. Back that up with pg_dump.")
