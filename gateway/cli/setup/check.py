"""`gateway check`."""

import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.cli.common.options import config_option, existing, json_option
from gateway.cli.common.output import printable, show_json
from gateway.config.problems import ConfigError
from gateway.util.words import counted

if TYPE_CHECKING:
    from gateway.cli.setup.findings import Findings, ServiceState


@click.command()
@config_option
@click.option("--strict", is_flag=True, help="Fail on a warning or a service without its key, too.")
@json_option
def command(config: Path, strict: bool, as_json: bool) -> None:
    """Find every mistake in the config, rules and secrets.

    It changes nothing and calls nobody, so it cannot tell whether an API accepts a key. Run it with the
    environment that the gateway will have. It exits with 1 if it finds an error.

    A warning points at a rule or setting that loads, but cannot match what its author evidently meant. This
    command knows only the agents and users of the config. The running gateway knows them all, and `gateway
    policy show` gives its warnings.
    """
    from gateway.cli.setup.findings import examine

    findings = examine(existing(config))
    errors = ConfigError(findings.errors)
    lacking = bool(findings.warnings) or not all(service.ready for service in findings.services)
    passed = not (findings.errors or (strict and lacking))
    if as_json:
        show_json(
            {
                "valid": passed,
                "errors": [problem.shown() for problem in errors.problems],
                "warnings": findings.warnings,
                "notes": findings.notes,
                "services": [dataclasses.asdict(service) for service in findings.services],
                "rules": findings.rules,
            }
        )
    elif findings.errors:
        click.echo(errors, err=True)
        click.secho(f"\nFound {counted(len(errors.problems), 'error')}.", fg="red", err=True)
    else:
        _show(config, findings, passed)
    sys.exit(0 if passed else 1)


def show_services(services: "list[ServiceState]") -> None:
    width = max((len(service.name) for service in services), default=0)
    for service in services:
        state = click.style("ready", fg="green") if service.ready else click.style("off  ", dim=True)
        click.echo(f"  {state}  {service.name.ljust(width)}  {printable(service.credential)}")


def _show(config: Path, findings: "Findings", passed: bool) -> None:
    for warning in findings.warnings:
        click.echo(f"{click.style('Warning:', fg='yellow')} {warning}", err=True)
    show_services(findings.services)
    for note in findings.notes:
        click.echo(f"Note: {note}")
    counts = f"{counted(len(findings.services), 'service')}, {counted(findings.rules, 'rule')}"
    if passed:
        click.echo(f"{config} is valid: {counts}.")
    else:
        click.secho(f"{config} has warnings or lacks a key, and --strict allows neither.", fg="red", err=True)
