"""The search and the holdback, on every way to split their input."""

import asyncio
import base64
import json
import random
from urllib.parse import quote_plus

import pytest

from gateway.credentials.guarded import GuardedSecret
from gateway.policy.key_shapes import KINDS
from gateway.policy.model_calls import model_call_pattern
from gateway.proxy.leaks.content import Content
from gateway.proxy.leaks.search import Found, Search, SecretIndex, is_plainly_clean
from gateway.proxy.leaks.streaming import gathered, guarded_body
from gateway.util.guessable import is_guessable
from tests.leaks.samples import aws_key, private_key, spellings, text
from tests.support.gateway import API_SECRET

INDEXES = [SecretIndex([GuardedSecret("env:API_SECRET", API_SECRET)], with_public=True)]
FILLER = b"Some words, and no more than that. " * 80
KEYS = {
    "private_key": private_key(),
    "aws": aws_key(),
    "azure": f"AccountKey={text(86)}==",
    "google": "AIza" + text(35),
    "anthropic": f"sk-ant-api03-{text(93)}AA",
    "openai": "sk-proj-" + text(156),
    "github": "ghp_" + text(36),
    "gitlab": "glpat-" + text(20),
    "slack": f"xoxb-{text(12, '123456789')}-{text(13, '123456789')}-{text(24)}",
    "stripe": "sk_live_" + text(99),
    "sendgrid": f"SG.{text(22)}.{text(43)}",
    "huggingface": "hf_" + text(34),
    "npm": "npm_" + text(36),
    "pypi": "pypi-AgE" + text(150),
    "vault": "hvs." + text(90),
}


def found_in(*pieces):
    search, total = Search(), Found()
    for position, piece in enumerate(pieces, 1):
        found = search.feed(piece, INDEXES, settled=position == len(pieces))
        total.secrets |= found.secrets
        total.key_shapes |= found.key_shapes
        total.issued_keys |= found.issued_keys
    return total


def splits(data):
    """Whole, byte by byte, and cut in two at some places, each amid other text."""
    yield [FILLER + data + b" " + FILLER]
    yield [FILLER, *(data[at : at + 1] for at in range(len(data)))]
    for at in random.Random(len(data)).sample(range(len(data)), 8):
        yield [FILLER + data[:at], data[at:] + b" " + FILLER]


def test_a_secret_is_found_in_each_spelling_however_it_is_split():
    for name, data in spellings(API_SECRET).items():
        assert all(found_in(*pieces).secrets for pieces in splits(data)), name


@pytest.mark.parametrize("near", [API_SECRET[:-1] + "e", "r" + API_SECRET[1:], API_SECRET.lower()])
def test_nearly_a_secret_is_nothing(near):
    for name, data in spellings(near).items():
        assert not found_in(FILLER + data + FILLER), name


def test_each_kind_of_key_is_found_however_it_is_written_and_split():
    assert set(KEYS) == set(KINDS)
    for kind, key in KEYS.items():
        for written in (json.dumps(f"a\n{key}"), quote_plus(f"a={key}")):
            assert found_in(written.encode()).key_shapes == {kind}, written
        assert all(found_in(*pieces).key_shapes == {kind} for pieces in splits(key.encode())), kind
    numbered = "".join(f"{n:6}\t{line}\n" for n, line in enumerate(KEYS["private_key"].splitlines()))
    assert found_in(json.dumps(numbered).encode()).key_shapes == {"private_key"}
    assert found_in(f"aws_secret_access_key = {text(40)}".encode()).key_shapes == {"aws"}


def test_the_other_forms_of_an_issuers_keys_are_found():
    for kind, key in (
        ("github", f"ghs_123456_eyJ{text(33)}.{text(380)}.{text(86)}"),
        ("google", "AQ.Ab8" + text(47)),
        ("aws", "ABSK" + text(128)),
        ("aws", "bedrock-api-key-" + base64.b64encode(b"bedrock.amazonaws.com/?" + FILLER[:400]).decode()),
        ("gitlab", f"glpat-{text(27)}.01.{text(9)}"),
        ("gitlab", "glptt-" + text(40, "0123456789abcdef")),
        ("gitlab", "glagent-" + text(50)),
        ("slack", f"xoxe-1-{text(146)}"),
        ("slack", f"xoxe.xoxb-1-{text(164)}"),
        ("vault", "hvr." + text(24)),
    ):
        assert all(found_in(*pieces).key_shapes == {kind} for pieces in splits(key.encode())), key


def test_a_password_is_found_in_json_within_json():
    for password in ('Xk29"7Qz\\-m4Tp', "pässwörd-Xk29-7Qz"):
        index = SecretIndex([GuardedSecret("env:A", password)], with_public=True)
        call = json.dumps({"arguments": json.dumps({"text": password})})
        assert Search().feed(call.encode(), [index], settled=True).secrets


def test_the_sdks_model_calls_are_known_and_other_writes_are_not():
    is_model_call = model_call_pattern(()).fullmatch
    calls = (
        "/v1beta/interactions /v1/chat /model/m/count-tokens /v1/publishers/google/models/m:generateContent"
    )
    assert all(map(is_model_call, calls.split()))
    assert not any(
        map(is_model_call, ("/v1/files", "/repos/a/b/issues/v1/messages", "/api/chat.postMessage"))
    )


def test_examples_placeholders_and_longer_words_are_no_keys():
    for written in (
        "AKIAIOSFODNN7EXAMPLE",
        "aws_secret_access_key=wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY",
        "ghp_" + "x" * 36,
        f"sk-ant-api03-{text(40)}GATEWAY_PLACEHOLDER",
        "-----BEGIN PRIVATE KEY-----\n...\n-----END PRIVATE KEY-----",
        f"-----BEGIN PUBLIC KEY-----\n{text(64)}\n",
        f"X-Amz-Credential={aws_key()}%2F20260101%2Fus-east-1",
        aws_key() + "A",
        "task-" + text(48),
        "ghs_token_of_the_installation_for_this_repository",
    ):
        assert not any(found_in(*pieces) for pieces in splits(written.encode())), written


def test_the_gateways_own_keys_are_found_in_hex_and_base64():
    key = "gwu_" + text(48, "0123456789abcdef")
    for name, data in spellings(key).items():
        if name != "utf-16":
            assert found_in(FILLER + data).issued_keys == {key}, name
    assert not found_in(base64.b64encode(b"gwu_ and nothing"))


def test_what_is_passed_on_and_in_what_pieces_depends_on_no_secret():
    async def passed_on(secret):
        async def source():
            for piece in (FILLER, b"key=" + API_SECRET[:20].encode(), b"\nmore ", API_SECRET[:-1].encode()):
                yield piece

        indexes = [SecretIndex([GuardedSecret("env:A", secret)], with_public=True)]
        content = Content(lambda: indexes, pytest.fail)
        return [
            piece async for piece in await guarded_body(*await gathered(source(), None), content, sized=False)
        ]

    class StillClock(asyncio.SelectorEventLoop):
        def time(self):
            return 0.0

    with asyncio.Runner(loop_factory=StillClock) as runner:
        assert runner.run(passed_on(API_SECRET)) == runner.run(passed_on(text(300)))


def test_words_and_short_secrets_are_guessable_and_keys_are_not():
    weak = "elastic changeme Password123 elasticsearch administrator postgres2024 k3Xp9zQ1 123456789012345"
    assert [word for word in (*weak.split(), "a" * 40) if not is_guessable(word)] == []
    alphabets = ("0123456789abcdef", "abcdefghijklmnopqrstuvwxyz", "0123456789")
    keys = [text(20, alphabet) for alphabet in alphabets for _ in range(100)] + [text(16) for _ in range(100)]
    assert [key for key in (*keys, "correct-horse-battery", "Tr0ub4dor&3") if is_guessable(key)] == []


def test_no_text_in_which_a_search_finds_anything_passes_for_plainly_clean():
    assert is_plainly_clean(FILLER, INDEXES)
    for name, data in {**spellings(API_SECRET), **{kind: key.encode() for kind, key in KEYS.items()}}.items():
        assert not is_plainly_clean(data, INDEXES), name
    for shift in range(57):  # a line of base64 ends at each place in the secret
        assert not is_plainly_clean(base64.encodebytes(b"." * (57 + shift) + API_SECRET.encode()), INDEXES)
