"""`gateway doctor`."""

import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from gateway.cli.common.options import config_option, json_option
from gateway.cli.common.output import printable, show_json
from gateway.cli.doctor.result import Result
from gateway.util.words import counted

_COLOURS = {"ok": "green", "warning": "yellow", "fault": "red"}


@click.command()
@config_option
@json_option
def command(config: Path, as_json: bool) -> None:
    """Try the set-up, and say how to mend each fault.

    It checks the config, the keys, the running gateway and its ports, a request through the proxy, the CA,
    the sandbox, the disk, the clock, file permissions and this shell's proxy variables. It calls no other
    machine but the identity provider, and exits with 1 if it finds a fault.
    """
    results = []
    for result in _examine(config):
        results.append(result)
        if not as_json:
            _show(result)
    faults = sum(result.state == "fault" for result in results)
    if as_json:
        show_json({"healthy": not faults, "checks": list(map(asdict, results))})
    else:
        click.echo(f"\nFound {counted(faults, 'fault')}." if faults else "\nFound no fault.")
    sys.exit(1 if faults else 0)


def _examine(config: Path) -> Iterator[Result]:
    from gateway.cli.doctor import config_checks, gateway_checks, machine_checks, oidc_checks, server_checks

    settings, results = config_checks.check_config(config)
    yield from results
    if settings:
        yield from config_checks.check_keys(config, settings)
        yield from server_checks.check_servers(config, settings)
        yield from gateway_checks.check_gateway(config, settings)
        yield from oidc_checks.check_provider(config, settings)
        yield from machine_checks.check_disk(settings)
        yield from machine_checks.check_clock(settings)
        yield from machine_checks.check_permissions(config, settings)
    yield from machine_checks.check_sandbox(settings)
    yield from machine_checks.check_variables(settings)


def _show(result: Result) -> None:
    state = click.style(result.state.ljust(7), fg=_COLOURS[result.state])
    first, *more = map(printable, [*result.found.splitlines(), *(result.cure or "").splitlines()])
    click.echo(f"{state}  {result.check.ljust(11)}  {first}")
    for line in more:
        click.echo(f"{'':22}{line.strip()}")
