"""The catalogue of event types, held to the source."""

import ast
import inspect
import re
from pathlib import Path

import pytest

from gateway.audit.events.base import EventType
from gateway.audit.events.catalogue import AREAS, CATALOGUE, defaults_for
from gateway.audit.events.runs import RunEnd
from gateway.runs.run import Ending

ROOT = Path(__file__).parents[2]
CATALOGUE_FOLDER = Path(inspect.getfile(EventType)).parent


def test_each_type_is_declared_once_under_its_own_name():
    declared = [
        (constant, each.name)
        for area in AREAS
        for constant, each in vars(area).items()
        if isinstance(each, EventType)
    ]
    assert sorted(declared) == sorted((name.upper().replace(".", "_"), name) for name in CATALOGUE)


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


def texts_in_source():
    """Each string outside the catalogue, but for those in `Literal[...]`, where mypy allows no name."""
    for file in (ROOT / "gateway").rglob("*.py"):
        tree = ast.parse(file.read_bytes())
        in_literal_types = {
            id(node.slice)
            for node in ast.walk(tree)
            if isinstance(node, ast.Subscript) and ast.unparse(node.value) == "Literal"
        }
        for node in ast.walk(tree) if file.parent != CATALOGUE_FOLDER else ():
            if (
                isinstance(node, ast.Constant)
                and isinstance(node.value, str)
                and id(node) not in in_literal_types
            ):
                yield file.name, node.value


@pytest.fixture(scope="module")
def texts():
    return list(texts_in_source())


def test_the_source_takes_each_name_from_the_catalogue(texts):
    names = CATALOGUE.keys() - {"agent.certified"}  # which is also a variable of conditions
    assert [(file, text) for file, text in texts if text in names] == []


def test_each_metadata_path_that_a_view_groups_by_is_in_a_payload(texts):
    keys = {key for type in CATALOGUE.values() for key in type.payload.__annotations__}
    used = {found[1] for _, text in texts if (found := re.fullmatch(r"metadata\.(\w+)[\w.]*", text))}
    assert used and used <= keys


def test_a_run_ends_with_what_its_caller_may_state():
    assert set(Ending.__struct_fields__) <= RunEnd.__annotations__.keys()
