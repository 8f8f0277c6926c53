"""The guide's first rule and its cases, beside the demo's rules, give the output that the guide shows."""

import re
import shlex
import shutil

import pytest
from click.testing import CliRunner

from gateway.cli.decide import policy
from tests.docs.test_as_written import shows
from tests.support.gateway import ROOT

PAGE = (ROOT / "docs" / "guides" / "writing-a-rule.md").read_text()
CONFIG = "policies: ./policies\nservices: {shop: {url: 'https://shop.example', auth: {type: none}}}\n"


@pytest.mark.parametrize("command", ["explain", "test"])
def test_a_command_prints_what_the_guide_shows(tmp_path, command):
    rule, cases, *_ = re.findall(r"(?s)```yaml\n(.*?)```", PAGE)
    folder = tmp_path / "policies"
    (folder / "cases").mkdir(parents=True)
    shutil.copy(ROOT / "gateway" / "demo" / "rules.yaml", folder / "shop.yaml")
    (folder / "refunds.yaml").write_text(rule)
    (folder / "cases" / "refunds.yaml").write_text(cases)
    (tmp_path / "gateway.yaml").write_text(CONFIG)

    typed, expected = re.search(rf"(?s)\$ gateway policy ({command}[^\n]*)\n(.*?)```", PAGE).groups()
    result = CliRunner().invoke(policy.command, [*shlex.split(typed), "-c", str(tmp_path / "gateway.yaml")])
    assert result.exit_code == 0, result.output
    assert shows(expected, result.output), result.output
