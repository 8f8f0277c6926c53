"""The search of a streamed body gives one answer, however the body is cut into pieces."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.policy.body_watch import CARRIED, MAX_PARTS, BodyWatch
from gateway.policy.operation import Unreadable
from tests.policy.support import FORM, JSON, action

MULTIPART = {"Content-Type": "multipart/form-data; boundary=edge"}
RELATED = {"Content-Type": "multipart/related; boundary=edge"}
PART = b"--edge\r\nContent-Disposition: form-data; name=%b\r\n\r\nx\r\n"
FAR = 3 * CARRIED


def finds(headers, pieces):
    watch = BodyWatch(action("POST /", None, headers), ("dry_run", "_method"))
    try:
        for piece in pieces:
            watch.feed(piece, last=False)
        watch.feed(b"", last=True)
    except Unreadable:
        return True
    return False


def cut(body, size):
    return [body[at : at + size] for at in range(0, len(body), size)]


@pytest.mark.parametrize("size", [1, 7, 1000, 10**6])
@pytest.mark.parametrize(
    ("headers", "body", "expected"),
    [
        (FORM, b"a=1&" + b"+" * FAR + b"%5Fmethod=x", True),
        (FORM, b"a=" + b"x" * FAR + b"&dry+run", True),
        (FORM, b"a=" + b"x" * FAR + b"_method=x&dry_runs=1", False),
        (JSON, b'{"_method"' + b" " * FAR + b':"x"}', True),
        (JSON, b'{"_method":' + b" " * FAR + b'"x"}', True),
        (JSON, b'{"_method": {"a": "\\"_method\\": \\"x\\""}}', False),
        (MULTIPART, PART % b"a" + b"x" * FAR + PART % b'"\\_method"', True),
        (MULTIPART, PART % b"a" + b"--edge--\r\n" + PART % b"dry_run[]", True),
        (MULTIPART, PART % (b" " * FAR + b"_method"), True),
        (MULTIPART, PART % b"a" + b"Content-Disposition: name=_method\r\n--edge--\r\n", False),
        (RELATED, b"--edge\nContent-ID:" + b" " * FAR + b"_method\r\n\r\nx", True),
    ],
)
def test_pieces_of_any_size(headers, body, expected, size):
    assert finds(headers, cut(body, size)) == expected


WORDS = [
    *(b"--edge", b"--", b"\r\n", b"\n", b"\r\n\r\n", b"Content-Disposition: a; name=", b"A: b", PART % b"a"),
    *(b"_method", b"dry_run", b"&", b"=", b"[", b"%5b", b'"', b":", b" ", b"x"),
]


@given(st.sampled_from([FORM, JSON, MULTIPART]), st.lists(st.sampled_from(WORDS), max_size=12).map(b"".join))
def test_byte_by_byte_is_the_same_as_whole(headers, body):
    assert finds(headers, cut(body, 1)) == finds(headers, [body])


def test_the_parts_of_a_body_are_bounded():
    assert not finds(MULTIPART, [PART % b"a" * MAX_PARTS])
    assert finds(MULTIPART, [PART % b"a" * (MAX_PARTS + 1)])
