"""Seeded changes to signed data, for tests of verifiers."""

import base64
import json
import random
import string

from gateway.audit.proving.merkle import leaf_hash

BASE64 = string.ascii_uppercase + string.ascii_lowercase + string.digits + "+/"
MAX_FLIPS = 600  # raise it to flip every bit of a file


def bit_flips(data):
    """The data with one bit flipped: each bit in turn, or a seeded choice of MAX_FLIPS of them."""
    bits = range(len(data) * 8)
    for chosen in random.Random(len(data)).sample(bits, min(len(bits), MAX_FLIPS)):
        at, bit = divmod(chosen, 8)
        yield data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]


def text_flips(text):
    return (flipped.decode(errors="replace") for flipped in bit_flips(text.encode()))


def with_spare_bit(encoded):
    """Other base64 for the same bytes. It must end in one `=`."""
    return f"{encoded[:-2]}{BASE64[BASE64.index(encoded[-2]) | 1]}="


def altered_notes(note):
    """Notes that keep the signed text and its signature, and show a reader something more."""
    text, _, line = note.rpartition("\n\n")
    mark, name, signature = line.split()
    other = base64.b64encode(bytes(68)).decode()
    return [
        f"{note}{mark} auditor.example {other}\n",
        f"{text}\n\n{mark} auditor.example {other}\n{line}",
        f"{note}{mark} {name} {other}\n",
        note + line,
        f"{note}approved\n",
        f"{text}\napproved\n\n{line}",
        f"{text}\ncredential-gateway/inventory {{}}\n\n{line}",
        note.replace(signature, with_spare_bit(signature)),
        note.replace(signature, f"{signature} approved"),
    ]


def compact(value):
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).encode()


def omitted_in_place_of(line, **members):
    """The line of hashes that stands for this one record."""
    seq = json.loads(line)["seq"]
    return compact({"omitted": [seq, seq], "hashes": [base64.b64encode(leaf_hash(line)).decode()], **members})
