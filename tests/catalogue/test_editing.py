"""Adding to a config in every form that people write one."""

import codecs
import json

import pytest

from gateway.config.editing import ConfigFile, with_item, with_key
from gateway.errors import StartupError

AGENT = "agents: {a: {capabilities: [x]}}\n"
GRANTED = 'agents: {a: {capabilities: [x, "new:*"]}}\n'
NEW = "new: {use: new}"


def added(text):
    text = with_key(text, ("services", "new"), {"use": "new"})
    return with_item(text, ("agents", "a", "capabilities"), "new:*")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", f"services:\n  {NEW}\n"),
        ("services:", f"services:\n  {NEW}"),
        ("services:  # none yet\n\n# next\n", f"services:  # none yet\n  {NEW}\n\n# next\n"),
        ("services: {} # none\nx: 1\n", f"services: # none\n  {NEW}\nx: 1\n"),
        ("services: ~\n", f"services:\n  {NEW}\n"),
        ("'services': {b: {c: 1},}\n", f"'services': {{b: {{c: 1}}, {NEW},}}\n"),
        (
            "services:\n    b:\t1  # é😀\n# next\n...\n",
            f"services:\n    b:\t1  # é😀\n    {NEW}\n# next\n...\n",
        ),
        ("services:\n  b:\n    c: 1\n    # d: 2\n", f"services:\n  b:\n    c: 1\n    # d: 2\n  {NEW}\n"),
        ("services:\n  b: |\n    text\n\nx: 1\n", f"services:\n  b: |\n    text\n  {NEW}\n\nx: 1\n"),
        ("x: &x {}\nservices:\n  b: *x\ny: 1\n", f"x: &x {{}}\nservices:\n  b: *x\n  {NEW}\ny: 1\n"),
    ],
)
def test_a_service_is_added_and_all_else_stays(before, after):
    assert added(AGENT + before) == GRANTED + after


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", '\n    capabilities: ["new:*"]'),
        (" {owner: b}", ' {owner: b, capabilities: ["new:*"]}'),
        ("\n    owner: b", '\n    owner: b\n    capabilities: ["new:*"]'),
        ("\n    capabilities:  # c", '\n    capabilities: ["new:*"]  # c'),
        ("\n    capabilities: []", '\n    capabilities: ["new:*"]'),
        ("\n    capabilities:\n    - x  # c", '\n    capabilities:\n    - x  # c\n    - "new:*"'),
        (
            "\n    capabilities: [\n      x,  # c\n    ]",
            '\n    capabilities: [\n      x, "new:*",  # c\n    ]',
        ),
    ],
)
def test_a_capability_is_added(before, after):
    assert added(f"agents:\n  a:{before}\nservices:\n") == f"agents:\n  a:{after}\nservices:\n  {NEW}\n"


def test_json_stays_json():
    edited = json.loads(added(json.dumps({"agents": {"a": {}}, "services": None}, indent=2)))
    assert edited == {"agents": {"a": {"capabilities": ["new:*"]}}, "services": {"new": {"use": "new"}}}


@pytest.mark.parametrize(
    "agents",
    [
        "{a: {capabilities: &both [x]}, b: {capabilities: *both}}",
        "{b: &both {capabilities: [x]}, a: *both}",
        "{b: &both {capabilities: [x]}, a: {<<: *both}}",
    ],
)
def test_an_edit_that_would_change_another_agent_or_lose_a_capability_is_refused(agents):
    with pytest.raises(StartupError, match=r"agents\.a\.capabilities.*by hand"):
        added(f"agents: {agents}\n")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(b"", "utf-8"), (codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_BE, "utf-16-be"), (b"", "utf-16-le")],
)
def test_the_file_keeps_its_encoding_line_ends_mode_and_link(tmp_path, mark, encoding, newline):
    def saved(text):
        return mark + f"# Zürich\n{text}".replace("\n", newline).encode(encoding)

    real, link = tmp_path / "real.yaml", tmp_path / "gateway.yaml"
    real.write_bytes(saved(AGENT))
    real.chmod(0o640)
    link.symlink_to(real)
    file = ConfigFile(link)
    file.text = added(file.text)
    file.save()
    assert real.read_bytes() == saved(f"{GRANTED}services:\n  {NEW}\n")
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o640


def test_a_file_that_someone_saved_meanwhile_is_left_alone(tmp_path):
    (path := tmp_path / "gateway.yaml").write_text(AGENT)
    file = ConfigFile(path)
    file.text = added(file.text)
    path.write_text("theirs: 1")
    with pytest.raises(StartupError, match="changed meanwhile"):
        file.save()
    assert path.read_text() == "theirs: 1"
