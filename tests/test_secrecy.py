from urllib.parse import quote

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
