"""The generated pages are up to date, and describe everything that they list."""

import re
import subprocess
import sys

import yaml

from tests.support.gateway import ROOT, clean_environment
from tools.reference.markdown import MISSING

REFERENCE = ROOT / "docs" / "reference"


def test_the_pages_are_what_the_generator_writes(tmp_path):
    command = [sys.executable, "-m", "tools.reference", "--folder", tmp_path]
    subprocess.run(command, cwd=ROOT, env=clean_environment(), check=True)
    written, kept = (
        {page.name: page.read_text() for page in each.iterdir()} for each in (tmp_path, REFERENCE)
    )
    stale = sorted(name for name in written | kept if written.get(name) != kept.get(name))
    assert written
    assert not stale, f"Run `make docs`: {', '.join(stale)} in docs/reference/ would change."


def test_everything_in_the_reference_has_a_description():
    lines = (line for page in REFERENCE.iterdir() for line in page.read_text().splitlines())
    lacking = [line for line in lines if MISSING in line]
    assert lacking == [], "tools/reference/__init__.py says where each description goes."


def test_the_table_of_variables_has_those_of_the_source():
    described = " ".join(yaml.safe_load((ROOT / "tools" / "reference" / "environment.yaml").read_text()))
    source = "".join(file.read_text() for file in (ROOT / "gateway").rglob("*.py"))
    named = set(re.findall(r'"(GATEWAY_[A-Z_]+)"', source)) - {"GATEWAY_PLACEHOLDER"}  # that one is a value
    assert set(re.findall(r"GATEWAY_\w+", described)) == named
