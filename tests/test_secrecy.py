import base64
import random
from urllib.parse import quote

import pytest

from gateway.util.secrecy import GENERATION_SIZE, MAX_GENERATIONS, KnownSecrets


def test_overlapping_secrets_and_their_forms_are_masked_whole():
    secrets = KnownSecrets()
    secrets.add("first/secret")
    secrets.add("secret-second")

    text = f"é first/secret-second, {quote('first/secret', safe='')}."

    assert secrets.mask(text) == "é [REDACTED], [REDACTED]."
    assert "first" not in repr(secrets)


def test_a_flood_of_tokens_pushes_out_neither_the_first_secrets_nor_one_in_use():
    secrets = KnownSecrets()
    secrets.add("from-the-config")
    for number in range(2 * MAX_GENERATIONS * GENERATION_SIZE // 1000):
        secrets.add(f"token-{number:04}".ljust(1000, "x"))
        if number > 20:
            secrets.add("still-in-use")

    assert secrets.found_in(b"from-the-config")
    assert secrets.found_in(b"still-in-use")
    assert not secrets.found_in(b"token-0030".ljust(1000, b"x"))


@pytest.mark.parametrize("length", [17, 48, 512, 513, 3000])
def test_a_known_secret_is_masked_only_where_it_is_whole(length):
    secret = base64.b64encode(random.Random(length).randbytes(length)).decode()[:length]
    known = KnownSecrets()
    known.add(secret)
    for ending in (secret[1:], f"?{secret[1:]}", secret.encode().hex()[2:]):
        assert known.mask(ending) == ending
    assert known.mask(f"<{secret}> <{secret.encode().hex()}>") == "<[REDACTED]> <[REDACTED]>"
