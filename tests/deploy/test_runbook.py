"""The runbook names only what exists. The drills in runbook/ follow it."""

import re
import shlex

import click

from gateway.audit.events.catalogue import CATALOGUE
from gateway.cli.main import main
from tests.support.gateway import ROOT
from tests.support.runbook import ALERTS, PAGE, SECTIONS, commands_in
from tools.reference.metrics import page as metrics_page


def anchor(title):
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def test_each_alert_names_its_section_which_has_a_command_a_metric_or_a_link_to_steps():
    assert {title for title in SECTIONS if title.startswith("Gateway")} == set(ALERTS)
    for name, rule in ALERTS.items():
        assert rule["annotations"].get("runbook") == f"docs/runbook.md#{anchor(name)}"
        assert commands_in(SECTIONS[name]) or re.search(r"\]\(#|`gateway_", SECTIONS[name]), name


def test_each_section_has_a_drill():
    drills = "".join(file.read_text() for file in (ROOT / "tests" / "deploy" / "runbook").glob("long_*.py"))
    assert [title for title in SECTIONS if f'"{title}"' not in drills] == []


def test_its_commands_and_their_flags_exist():
    summaries = "\n".join(rule["annotations"]["summary"] for rule in ALERTS.values())
    lines = [line for line in commands_in(PAGE + summaries) if line.startswith("gateway ")]
    assert len(lines) > 40
    for line in lines:
        command, words = main, shlex.split(line.partition(" > ")[0])[1:]
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
            assert command, line
        _, extra, _ = command.make_parser(click.Context(command)).parse_args(words)
        assert extra == [], line


def test_its_metrics_and_events_exist():
    metrics = set(re.findall(r"`(gateway_\w+)`", PAGE))
    events = set(re.findall(r"--type ([\w.]+)", PAGE))
    assert metrics
    assert metrics - set(re.findall(r"gateway_\w+", metrics_page())) == set()
    assert events
    assert events - set(CATALOGUE) == set()
