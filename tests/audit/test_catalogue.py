"""The catalogue of event types, held to the docs and to the source."""

import re
from pathlib import Path

import pytest

from gateway.audit.events.base import EventType
from gateway.audit.events.catalogue import AREAS, CATALOGUE, defaults_for

ROOT = Path(__file__).parents[2]
MESSAGES = {"audit.checkpoint", "subscription.test"}  # sent to subscribers, and never in the log
RESOURCES = "|".join({name.partition(".")[0] for name in CATALOGUE})


def rows_of(page, heading):
    """The cells of each row of the tables under this heading."""
    section = (ROOT / "docs" / page).read_text().split(f"# {heading}\n")[1].split("\n#")[0]
    return [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| `")]


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def test_each_type_is_declared_once_under_its_own_name():
    declared = [
        (constant, each.name)
        for area in AREAS
        for constant, each in vars(area).items()
        if isinstance(each, EventType)
    ]
    assert sorted(declared) == sorted((name.upper().replace(".", "_"), name) for name in CATALOGUE)


def test_the_table_of_all_types_is_the_catalogue():
    documented = [
        (name, tuple(kind))
        for names, *kind in rows_of("audit-log.md", "Event types")
        for name in quoted(names)
    ]
    assert sorted(documented) == sorted((name, defaults_for(name)) for name in CATALOGUE)


@pytest.mark.parametrize("page", ["approvals.md", "audit-log.md", "proxy.md"])
def test_the_other_tables_name_only_types_of_the_catalogue(page):
    first_cells = re.findall(r"^\| ([^|]+) \|", (ROOT / "docs" / page).read_text(), re.MULTILINE)
    named = {name for name in quoted(" ".join(first_cells)) if re.fullmatch(rf"({RESOURCES})\.\w+", name)}
    assert named and named <= CATALOGUE.keys() | MESSAGES


@pytest.mark.parametrize("page", ["approvals.md", "proxy.md"])
def test_the_metadata_in_the_tables_is_in_the_payloads(page):
    values = {"enforced", "timeout", "unused"}
    nested = {"service", "code", "rule", "last"}  # in the `kinds` of a flood
    rows = re.findall(
        r"^\| `(\w+\.\w+)` \|[^|]+\|([^|]*)\|$", (ROOT / "docs" / page).read_text(), re.MULTILINE
    )
    listed = {
        name: {key.partition(":")[0] for key in quoted(keys)} for name, keys in rows if name in CATALOGUE
    }
    assert listed
    for name, keys in listed.items():
        others = values | CATALOGUE.keys() | (nested if "kinds" in keys else set())
        assert keys - others <= CATALOGUE[name].payload.__annotations__.keys(), name


@pytest.mark.parametrize(
    ("type", "expected"),
    [
        ("reported.deploy", ("execution", "info", "success")),
        ("reported.failed", ("execution", "warning", "failure")),
        ("security.other", ("security", "info", "success")),
        ("invoice.suspended", ("lifecycle", "warning", "success")),
    ],
)
def test_a_type_outside_the_catalogue_is_judged_by_its_name(type, expected):
    assert defaults_for(type) == expected
