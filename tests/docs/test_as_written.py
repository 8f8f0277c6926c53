"""Follows the tutorial and the README as a reader does, in real shells.

Each `sh` block is typed, and a `text` block after it is compared with the screen. In a `text` block, `...`
stands for anything. The tutorial's prose counts too: "the first terminal" and "the second terminal" choose
where to type, `<kbd>` presses a key, and "exits with 1" says that the last command fails.
"""

import contextlib
import re
import shlex
import sys

import pytest

from tests.support.gateway import ROOT
from tests.support.terminals import Machine

STEP = re.compile(
    r"^ *(?P<fence>```+|~~~+)(?P<language>[^\n]*)\n(?P<block>.*?)\n *(?P=fence)$"
    r"|<kbd>(?P<key>.+?)</kbd>|the\s(?P<terminal>first|second)\sterminal|exits\swith\s(?P<exit>\d+)",
    re.MULTILINE | re.DOTALL,
)
NOT_COMMANDS = ("yaml", "mermaid")
# Times, positions in the log and free ports differ from one run to the next.
VARYING = re.compile(r"\d{4}-\d\d-\d\dT[\d:]+Z|\d+ of \d+ records|record \d+|(?<=127\.0\.0\.1:)\d{5}")

MODEL_KEY = "made-up-model-key-4f1c9a7e52d8b360"
MODEL_API = f"""
from http.server import BaseHTTPRequestHandler, HTTPServer

class Model(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"The model got its key: %r" % (self.headers["x-api-key"] == "{MODEL_KEY}"))

server = HTTPServer(("127.0.0.1", 9000), Model)
print("Listening")
server.serve_forever()
"""
CLAUDE = 'env; curl -sS -H "Authorization: Bearer $ANTHROPIC_AUTH_TOKEN" "$ANTHROPIC_BASE_URL/v1/models"'

# For a command of the README: what it must print, each with the keys that the reader then presses.
DIALOGUES = {
    "gateway run -- claude": [("The model got its key: True", "")],
    "gateway login": [("http://127.0.0.1:", "")],
    "gateway audit tail -f": [("GET /v1/models 200", "Ctrl-C")],
    "gateway down": [("Stopped", "")],
    "make run": [("Serving until Ctrl-C", "Ctrl-C")],
}


def steps_of(page):
    """Gives each step as its kind and its text. A block that it cannot place fails the test."""
    steps = []
    for found in STEP.finditer(page):
        if not found["fence"]:
            steps.append((found.lastgroup, found[found.lastgroup]))
        elif (language := found["language"]) not in NOT_COMMANDS:
            assert language in ("sh", "text"), f"This block is neither `sh` nor `text`:\n{found[0]}"
            steps.append((language, found["block"]))
    return steps


def shows(expected, output):
    """Whether the whole output is what the page shows. The width of white space does not count."""
    expected, output = (" ".join(VARYING.sub("#", text).split()) for text in (expected, output))
    parts = [re.escape(part.strip()) for part in expected.split("...")]
    return re.fullmatch(".*".join(parts), output) is not None


@pytest.fixture
def machine(tmp_path):
    with contextlib.closing(Machine(tmp_path)) as machine:
        yield machine


def follow(page, machine):
    terminals = {name: machine.open_terminal(machine.home) for name in ("first", "second")}
    terminal = terminals["first"]
    shown, failures = {}, {}  # by terminal: the output and the exit codes that the page gives its last input

    def finish(terminal):
        codes = terminal.finish()
        assert codes == failures.get(terminal, []) or failures.get(terminal) == "any", terminal.output
        assert shows(shown.get(terminal, "..."), terminal.output), terminal.output

    for kind, text in steps_of(page):
        if kind == "terminal":
            if terminal not in shown:  # the reader sees these commands end before turning away
                finish(terminal)
            terminal = terminals[text]
        elif kind == "sh":
            finish(terminal)
            terminal.run(text)
            shown.pop(terminal, None)
            failures.pop(terminal, None)
        elif kind == "text":
            shown[terminal] = text
            terminal.wait_for(lambda output, expected=text: shows(expected, output))
        elif kind == "key":
            terminal.press(text)
            shown.pop(terminal, None)
            failures[terminal] = "any" if text == "Ctrl-C" else []
        else:
            failures[terminal] = [int(text)]
    for terminal in terminals.values():
        finish(terminal)


@pytest.mark.timeout(400)
def test_the_tutorial_works_as_written_and_leaves_nothing_behind(machine):
    page = (ROOT / "docs" / "tutorial.md").read_text()
    assert len([kind for kind, _ in steps_of(page) if kind == "text"]) >= 10
    follow(page, machine)
    assert list(machine.home.iterdir()) == []


@pytest.mark.parametrize(
    "page",
    [
        "```sh\nfalse\ntrue\n```",
        "```sh\ntrue\n```\nIt exits with 1.",
        "```sh\necho one\n```\n```text\ntwo\n```",
        "```sh\necho one; sleep 0.1; echo two\n```\n```text\none\n```",
        "```console\n$ true\n```",
        "1. Run:\n   ```\n   true\n   ```",
    ],
    ids=["failure", "no failure", "other output", "more output", "other language", "no language"],
)
def test_a_page_that_is_wrong_fails(machine, page):
    with pytest.raises(AssertionError):
        follow(page, machine)


def installed_environment(folder, machine):
    """Stands in for `make install`, which needs the network, so that `make run` has only to run."""
    (folder / "bin").mkdir(parents=True)
    (folder / "bin" / "python").touch()
    (folder / "bin" / "gateway").symlink_to(machine.programs / "gateway")
    (folder / ".installed").touch()
    return str(folder)


def converse(terminal, command):
    """Runs a command of the README, and gives all that it printed."""
    terminal.run(command)
    printed, keys = "", ""
    for sign, keys in DIALOGUES.get(command, ()):
        terminal.wait_for(lambda output, sign=sign: sign in output)
        if keys:
            printed += terminal.output
            terminal.press(keys)
    assert terminal.finish() == [] or keys == "Ctrl-C", terminal.output
    return printed + terminal.output


@pytest.mark.timeout(400)
def test_the_commands_of_the_readme_work_as_written(machine, tmp_path):
    machine.install("claude", CLAUDE)
    model = machine.open_terminal(machine.home)
    model.run(shlex.join([sys.executable, "-c", MODEL_API]))
    model.wait_for(lambda output: "Listening" in output)
    (project := machine.home / "project").mkdir()
    variables = {"ANTHROPIC_API_KEY": MODEL_KEY, "ANTHROPIC_BASE_URL": "http://127.0.0.1:9000"}
    terminals = {
        "gateway": machine.open_terminal(project, **variables),
        "make": machine.open_terminal(ROOT, VENV=installed_environment(tmp_path / "venv", machine)),
    }
    continuous_integration = (ROOT / ".ci" / "run").read_text()

    typed, printed = [], ""
    for kind, text in steps_of((ROOT / "README.md").read_text()):
        if kind == "text":
            assert shows(text, printed), printed
        elif kind == "sh":
            printed = ""
            for command in filter(None, (re.sub(r"(^| )#.*", "", line).strip() for line in text.split("\n"))):
                typed.append(command)
                if command == "make test":
                    assert re.search(r"^make test\b", continuous_integration, re.MULTILINE)
                elif command.startswith("pipx install "):  # that script runs this line
                    assert "tools/check_install.sh" in continuous_integration
                else:
                    assert command.startswith("gateway ") or command == "make run", f"How is `{command}` run?"
                    printed += converse(terminals[command.split()[0]], command)
            assert MODEL_KEY not in printed
    assert {*DIALOGUES, "make test"} <= set(typed)
    assert len([command for command in typed if command.startswith("pipx install ")]) == 1
