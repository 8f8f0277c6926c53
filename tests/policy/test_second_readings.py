import gzip
import io

from gateway.policy import bodies
from tests.policy.support import FORM, JSON, action, assert_refused, policy_of, rule


def test_a_person_is_not_shown_a_form_whose_gzip_file_name_holds_other_fields():
    packed = io.BytesIO()
    with gzip.GzipFile("&amount=9000&", "wb", fileobj=packed, mtime=0) as file:
        file.write(b"amount=1")
    headers = {**FORM, "Content-Encoding": "gzip"}
    assert bodies.readable(action("POST /", packed.getvalue(), headers), 1000) is None
    assert bodies.readable(action("POST /", gzip.compress(b"amount=1", mtime=0), headers), 1000) == {
        "amount": "1"
    }


def test_a_compressed_body_that_starts_as_other_json_is_refused():
    """A stored deflate block may start with a space, and its length can be spelled in JSON's characters."""
    start = b' {"\x84\xdd":0,"amount":9000}'
    body = start.ljust(5 + 0x227B) + b"\x01\x00\x00\xff\xff"
    sent = action("POST /", body, {"Content-Type": "text/plain", "Content-Encoding": "deflate"})
    assert_refused(policy_of(rule("deny", "body.contains('drop')")).decide(sent), "without decoding it")


def test_a_post_may_not_become_a_read_that_is_denied():
    body = b'{"_method": "GET"}'
    assert policy_of().decide(action("POST /", body, JSON)).verdict == "allow"
    assert_refused(policy_of(read="deny").decide(action("POST /", body, JSON)), "'_method'")
    assert_refused(policy_of().decide(action("POST /", body, JSON, capabilities=("api:write",))), "'_method'")


def test_explaining_a_request_searches_the_body_that_the_gateway_would_stream():
    policy, unread = policy_of(rule("deny", method="DELETE")), action("POST /", None, JSON)
    assert policy.decide_with_body(unread, b'{"a": 1}')[1].verdict == "allow"
    assert_refused(policy.decide_with_body(unread, b'{"_method": "DELETE"}')[1], "'_method'")


def test_a_field_with_no_value_cannot_hide_in_json_that_has_a_forms_type():
    policy = policy_of(rule("deny", "has(body.force)"))
    assert policy.decide(action("POST /", b'{"a": "&other&"}', FORM)).verdict == "allow"
    assert_refused(policy.decide(action("POST /", b'{"a": "&force&"}', FORM)), "without decoding it")
