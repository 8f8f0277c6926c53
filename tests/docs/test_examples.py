"""The commands that the manual names exist, and its YAML examples load."""

import json
import re
import shlex

import click
import jsonschema
import pytest
import yaml

from gateway.cli.main import main
from gateway.config.catalogue import Entry
from gateway.config.documents import ConfigError, parse_document
from gateway.config.settings import Settings
from gateway.config.tool_profiles import ToolProfile
from gateway.policy.conditions import Condition
from gateway.policy.rules import RuleFile
from gateway.policy_tools.cases import CaseFile
from tests.support.gateway import ROOT
from tests.support.manual import PAGES, code_spans, fenced, name_of

# `gateway` where a shell would run it: first, or after a variable, an operator, or the `--` of kubectl.
COMMAND = re.compile(r"(?:^|[(|;&]|\s--\s)\s*(?:\$ |sudo |[A-Z_]+=\S*\s+)*gateway +([a-z-].*)", re.MULTILINE)
# The first of these that the file has a key of says what kind of file it is.
KIND_BY_KEY = {"rules": RuleFile, "cases": CaseFile, "commands": ToolProfile, "category": Entry}
CHART_VALUES = re.compile(r"#.*values\.yaml")


def words_of(line):
    """Gives the words up to the end of the command."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    try:
        for word in lexer:
            if word == "--" or set(word) <= set("();|&<>"):
                return
            yield word
    except ValueError:  # a quotation that goes on in the next line
        return


def fault_in(line):
    context, words = click.Context(main, **main.context_settings), words_of(line)
    for word in words:
        command = context.command
        options = {
            name: each for each in command.get_params(context) for name in each.opts + each.secondary_opts
        }
        if word.startswith("-") and word != "-":
            name, has_value, _ = word.partition("=")
            if name not in options:
                return f"there is no option {name}"
            if not (options[name].is_flag or has_value) and isinstance(options[name].type, click.Choice):
                if (value := next(words, "")).islower() and value not in options[name].type.choices:
                    return f"{name} does not take {value}"
            elif not (options[name].is_flag or has_value or options[name]._flag_needs_value):
                next(words, None)
        elif isinstance(command, click.Group) and re.fullmatch("[a-z-]+", word):
            if word not in command.list_commands(context):
                return f"there is no command {word}"
            context = click.Context(command.get_command(context, word), context)
        elif not context.command.context_settings.get("allow_interspersed_args", True):
            return None  # the rest is another program's
    return None


@pytest.mark.parametrize(
    "line", ["audit tial", "audit tail --folow", "adit", "env --format=sh --jsn", "env --format bash"]
)
def test_a_wrong_command_is_noticed(line):
    assert fault_in(line)


def test_each_command_in_the_manual_has_real_names_and_flags():
    lines = [
        (page, line)
        for page in PAGES
        for text in (*code_spans(page), *fenced(page, "sh", "bash", "console", "text", ""))
        for line in COMMAND.findall(text.replace("\\\n", " "))
    ]
    assert len(lines) > 300
    assert [
        f"{name_of(page)}: gateway {line}: {fault}" for page, line in lines if (fault := fault_in(line))
    ] == []


def load(block, path):
    """Raises if the example would not load. The examples of other programs' files are left alone."""
    if "{{" in block and "include" in block:  # a Helm template, which the chart's tests render
        return
    written = next(yaml.safe_load_all(block))
    if "apiVersion" in written or block.startswith("# manifest.yaml"):  # Kubernetes', and Slack's
        return
    if CHART_VALUES.match(block):
        assert_chart_takes(written)
        written = written.get("config", {})
        block = json.dumps(written)
    kind = next((kind for key, kind in KIND_BY_KEY.items() if key in written), Settings)
    value = parse_document(path, block, kind).value
    for rule in value.rules if kind is RuleFile else ():
        if rule.when:
            Condition(rule.when)


def assert_chart_takes(values):
    schema = json.loads((ROOT / "helm" / "values.schema.json").read_text())
    for error in jsonschema.Draft7Validator(schema).iter_errors(values):
        if error.validator != "required":  # the chart's own values give those
            raise ValueError(error.message)


def test_each_yaml_example_loads(tmp_path):
    examples, faults = [(page, block) for page in PAGES for block in fenced(page, "yaml")], []
    for page, block in examples:
        try:
            load(block, tmp_path / "example.yaml")
        except (ConfigError, ValueError, yaml.YAMLError) as error:
            faults.append(f"{name_of(page)}: {block[:60]!r}: {str(error)[:300]}")
    assert len(examples) > 30
    assert faults == []
