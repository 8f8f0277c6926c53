"""The searches of a body that no rule reads skip ordinary text quickly, and miss no spelling for it."""

import json
import random
from collections import deque
from types import SimpleNamespace

import pytest

from gateway.policy import body_keys
from gateway.policy.body_keys import KeySearch
from gateway.policy.body_watch import JsonSearch
from gateway.util import literals

KEYS = frozenset({"mcp_servers", "k-9.$@"})
ACTION = SimpleNamespace(method="POST", query="", headers=(("Content-Type", "application/json"),))
FILLER = json.dumps('def f(x):\n    return re.sub(r"\\d<", "é", x)\n' * 60).replace("<", "\\u003c").encode()


def found_in(*pieces):
    search = KeySearch(ACTION, KEYS)
    for piece in pieces:
        deque(search.steps(piece), maxlen=0)
    return KEYS - search.absent


def spellings(character):
    yield from (character.upper(), f"\\u{ord(character):04x}", f"\\u{ord(character.upper()):04X}")
    yield from (f"\\\n{character}", f"\\\r\n{character}", f"\0{character}")
    yield from (f"\\x{ord(character):02X}", f"\\\u2028{character}", f"\\\u2029{character}")
    if character not in "bfnrtu":
        yield f"\\{character}"
    yield from {"s": ("\u017f", "\\u017F"), "k": ("\u212a", "\\u212a")}.get(character, ())


@pytest.mark.parametrize("key", sorted(KEYS))
def test_a_key_is_found_with_any_one_letter_spelled_otherwise_wherever_it_is_split(key):
    chance = random.Random(1)
    for at, character in enumerate(key):
        for spelling in spellings(character):
            written = f'"{key[:at]}{spelling}{key[at + 1 :]}"'.encode()
            cut = chance.randrange(len(written))
            assert found_in(b"{%b:0,%b:1}" % (FILLER, written)) == {key}, written
            assert found_in(FILLER + written[:cut], written[cut:] + FILLER) == {key}, (written, cut)


def test_padding_of_any_length_hides_no_key():
    padding = b" " * (2 * body_keys.SLICE_SIZE + 5)
    assert found_in(b"{%b:0,%bmcp_servers%b:1}" % (FILLER, padding, padding)) == {"mcp_servers"}
    assert found_in(FILLER + b',"mcp_' + bytes(5000), bytes(5000), b'servers":1}') == {"mcp_servers"}


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\u2028"])
def test_continued_lines_hide_no_key_however_many_they_are(line_end):
    body = ('{"mcp_' + f"\\{line_end}" * 2000 + 'servers":1}').encode()
    for cut in range(len(body) - 20, len(body)):
        assert found_in(body[:cut], body[cut:]) == {"mcp_servers"}, cut


def test_a_key_without_quotes_is_found_between_whatever_json5_or_gson_allows():
    spaces = "\u00a0\u1680\u2000\u200a\u2028\u2029\u202f\u205f\u3000\ufeff"
    for before in (*spaces, "a:1;", "// a\\\n", "// a\\\u2028"):
        assert found_in(f"{{{before}mcp_servers:1}}".encode()) == {"mcp_servers"}, before
    for after in (*(f"{space}:" for space in spaces), "=", "=>", "# a\n:"):
        assert found_in(f"{{mcp_servers{after}1}}".encode()) == {"mcp_servers"}, after
    assert found_in('{"text": "Set “mcp_servers”, or \\"mcp_servers\\": []"}'.encode()) == set()


@pytest.mark.parametrize("charset", ["utf-16-le", "utf-32-be"])
def test_a_hex_escape_hides_no_key_in_a_wide_charset(charset):
    assert found_in('{"mcp\\x5fservers":1}'.encode(charset)) == {"mcp_servers"}


def test_ordinary_text_is_not_searched_closely(monkeypatch):
    monkeypatch.setattr(body_keys, "_spelled_keys", pytest.fail)
    assert found_in(FILLER * 30) == set()
    assert found_in(json.dumps("0x5f \\x00 \\x1b[0m \u2028 x64", ensure_ascii=False).encode()) == set()


@pytest.mark.parametrize("key", ["_method", "\\u005fmethod", "_m\\u0065thod"])
def test_the_method_field_is_found_amid_other_escapes(key):
    assert not JsonSearch(("_method",)).finds(FILLER, last=True)
    assert JsonSearch(("_method",)).finds(b'{%b:0,"%b":"PUT"}' % (FILLER * 30, key.encode()), last=True)


def test_public_text_is_found_across_the_edge_of_a_slice():
    text = literals.PublicText(b"HTTP/")
    for at in range(literals.SLICE_SIZE - 6, literals.SLICE_SIZE + 2):
        for after in (0, literals.SLICE_SIZE):
            assert text.is_in(bytes(at) + b"HTTP/" + bytes(after))
            assert not text.is_in(bytes(at) + b"HTTP" + bytes(after))
