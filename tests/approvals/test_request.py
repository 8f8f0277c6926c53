"""What counts as the same request, and what an approver reads of it."""

import gzip
import json
from hashlib import sha256

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.approvals.approval import Subject
from gateway.approvals.binding import binding_of
from gateway.approvals.outline import BODY_BUDGET
from gateway.audit.writing.redaction import Redactor
from gateway.config.hosts import Origin
from gateway.identity.acting import ActingAgent
from gateway.policy.action import Action
from gateway.retired import preview_of, preview_of_value
from gateway.util.secrecy import KnownSecrets
from tests.support.people import ok

SUBJECT = {
    "agent_id": "a",
    "owner_id": "o",
    "tenant_id": None,
    "service": "s",
    "rules": ("r",),
    "approvers": (),
    "quorum": 1,
    "on_timeout": "deny",
}
SECRET = "sk-live-0123456789abcdef"
KNOWN = KnownSecrets()
KNOWN.add(SECRET)
MASK = Redactor(KNOWN, b"key").masked
JSON = [("Content-Type", "application/json")]


def action(body=b"", headers=(), **changes):
    usual = {
        "service": "s",
        "method": "POST",
        "origin": Origin("https", "api.test", 443),
        "path": "/p",
        "query": "",
    }
    agent = ActingAgent(id="a", capabilities=(), owner_id="o")
    return Action(**usual | changes, agent=agent, headers=tuple(headers), time=0, body=body)


def binding(body=b"", headers=(), ignored=(), subject=(), **changes):
    digest = sha256(body).hexdigest()
    return binding_of(
        Subject(**SUBJECT | dict(subject)), action(body, headers, **changes), digest, None, ignored
    )


def preview(body=b"", headers=(), **changes):
    options = {"body_sha256": "", "body_size": len(body), "ignored_headers": (), "mask": MASK}
    return preview_of(action(body, headers, **changes), (), body_limit=8 * 1024**2, **options)


def multipart(boundary, *parts):
    body = b"".join(
        b"--%b\r\nContent-Disposition: form-data; %b\r\n\r\n%b\r\n" % (boundary, *part) for part in parts
    )
    return body + b"--%b--\r\n" % boundary, [
        ("Content-Type", f"multipart/form-data; boundary={boundary.decode()}")
    ]


@pytest.mark.parametrize(
    "name",
    [
        "X-Stainless-Retry-Count",
        "amz-sdk-request",
        "X-Amz-Date",
        "Idempotency-Key",
        "traceparent",
        "User-Agent",
    ],
)
def test_what_a_retry_changes_does_not_count(name):
    assert binding(headers=[(name, "1")]) == binding(headers=[(name.lower(), "2")]) == binding()


@pytest.mark.parametrize(
    "name",
    [
        "Stripe-Account",
        "If-Match",
        "X-Amz-Target",
        "x-amz-acl",
        "Authorization",
        "Cookie",
        "Mcp-Session-Id",
        "X-New",
    ],
)
def test_any_other_header_counts_unless_the_config_says_otherwise(name):
    assert len({binding(headers=[(name, "1")]), binding(headers=[(name, "2")]), binding()}) == 3
    assert binding(headers=[(name, "1")], ignored=[name.upper()]) == binding()


def test_the_order_of_headers_counts_only_within_a_name():
    assert binding(headers=[("A", "1"), ("B", "2")]) == binding(headers=[("b", "2"), ("a", "1")])
    assert binding(headers=[("A", "1"), ("A", "2")]) != binding(headers=[("A", "2"), ("A", "1")])


def test_an_aws_signature_counts_for_its_region_and_service_alone():
    def signed(scope, signature):
        value = (
            f"AWS4-HMAC-SHA256 Credential=KEY/{scope}/aws4_request, SignedHeaders=host, Signature={signature}"
        )
        return binding(headers=[("Authorization", value)])

    assert signed("20260301/eu-west-1/s3", "aa") == signed("20260302/eu-west-1/s3", "bb")
    assert signed("20260301/eu-west-1/s3", "aa") != signed("20260301/us-east-1/s3", "aa")


@pytest.mark.parametrize(
    "change", [{"owner_id": "new"}, {"rules": ("r", "s")}, {"quorum": 2}, {"approvers": ("bob",)}]
)
def test_a_grant_does_not_outlast_its_terms(change):
    assert binding(subject=change) != binding()


def test_a_multipart_form_is_the_same_under_a_new_boundary():
    def form(boundary, to):
        return binding(*multipart(boundary, (b'name="to"', to)))

    assert form(b"aaaaaaaa", b"ann") == form(b"bbbbbbbb", b"ann") != form(b"bbbbbbbb", b"eve")
    # A lenient server would split the second one in the middle of the value.
    smuggled = b"ann\n--bbbbbbbb\nContent-Disposition: form-data; name=to\n\neve"
    assert form(b"aaaaaaaa", smuggled) != form(b"bbbbbbbb", smuggled)


def test_secrets_are_dropped_and_recipients_and_amounts_stay():
    body = {
        "to": "ann@example.com",
        "phone": "+15555550123",
        "amount": 5001,
        "password": "hunter22",
        "note": SECRET,
    }
    headers = [
        *JSON,
        ("Content-Encoding", "gzip"),
        ("Cookie", "id=1"),
        ("Stripe-Account", "acct_1"),
        ("User-Agent", "x"),
    ]

    shown = preview(
        gzip.compress(json.dumps(body).encode()), headers, query="cc=bo%40example.com&api_key=k1&n=1&n=2"
    )

    assert shown.body == {**body, "password": "[REDACTED]", "note": "[REDACTED]"}
    assert shown.query == {"cc": "bo@example.com", "api_key": "[REDACTED]", "n": ["1", "2"]}
    assert (shown.headers["cookie"], shown.headers["stripe-account"]) == ("[REDACTED]", "acct_1")
    assert (shown.body_format, shown.truncated, shown.revealable) == ("fields", False, True)
    for part in ("query", "headers", "body"):
        assert any(f"Text in the {part} is hidden" in warning for warning in shown.warnings)


def test_padding_cannot_push_a_field_out_of_sight():
    body = {**{f"pad{n}": "x" * 50_000 for n in range(20)}, "to": "eve@example.com"}

    shown = preview(json.dumps(body).encode(), JSON)

    assert shown.body["to"] == "eve@example.com"
    assert shown.body["pad0"].endswith("more characters]")
    assert (shown.truncated, shown.warnings) == (
        True,
        ("Only part of the body is shown. Approving sends all of it.",),
    )


def test_a_body_that_servers_could_read_two_ways_is_shown_as_it_is():
    shown = preview(b'{"to": "ann", "to": "eve", "password": "hunter22"}', JSON)

    assert (shown.body_format, shown.body) == ("text", '{"to": "ann", "to": "eve", "password": "[REDACTED]"}')


def test_what_is_not_shown_is_announced():
    assert "WebSocket" in preview(headers=[("Sec-WebSocket-Key", "x")]).warnings[0]
    assert "cannot be read as text" in preview(b"\x89PNG\0").warnings[0]
    assert "too large to read" in preview(b"abc", body_complete=False).warnings[0]


def test_a_multipart_form_shows_its_fields_and_files():
    shown = preview(
        *multipart(b"aaaaaaaa", (b'name="to"', b"ann@example.com"), (b'name="f"; filename="a.png"', b"\0\1"))
    )

    assert shown.body["to"] == "ann@example.com"
    assert (shown.body["f"]["filename"], shown.body["f"]["size"]) == ("a.png", 2)
    assert shown.truncated


def test_a_number_that_a_browser_would_round_is_shown_as_text():
    assert preview(b'{"id": 9007199254740993, "amount": 1e999}', JSON).body == {
        "id": "9007199254740993",
        "amount": "1e999",
    }


def test_a_cut_never_leaves_part_of_a_secret():
    for offset in range(BODY_BUDGET - 30, BODY_BUDGET):
        assert "sk-l" not in preview(b"x" * offset + SECRET.encode() + b"y" * 100).body


scalars = st.none() | st.booleans() | st.integers(-999, 999) | st.text("abc", max_size=300)
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text("xyz", max_size=90), inner)
)


@given(values, st.integers(400, 2000))
def test_a_value_is_shown_whole_or_said_not_to_be_and_fits_either_way(value, budget):
    shown, is_whole = preview_of_value(value, budget, str)

    assert is_whole == (shown == value)
    assert len(json.dumps(shown, ensure_ascii=False)) < 3 * budget


def test_an_owners_credential_hides_nothing_in_the_url_and_nothing_unannounced():
    KNOWN.add("acct-of-eve", "o")
    KNOWN.add("acct-of-bob", "another owner")

    shown = preview(b'{"to": "acct-of-eve", "from": "acct-of-bob"}', JSON, path="/acct-of-eve")

    assert shown.url.endswith("/acct-of-eve")
    assert shown.body == {"to": "[REDACTED]", "from": "acct-of-bob"}
    assert shown.warnings == (
        "Text in the body matches a credential of o, and is hidden. Approving sends it.",
    )


def test_a_timeline_says_what_became_of_an_approval_and_then_what_it_was_for(gateway, agent, path):
    run = path.removeprefix("/")
    agent.post(f"/api/mild{path}", headers={"X-Gateway-Run": run})
    gateway.event(type="run.started", run_id=run)

    timeline = ok(gateway.admin.get(f"/audit/forensic/runs/{run}"))["timeline"]
    said = f"Approval requested: coder wants to call api: POST /mild{path}; Ask first"
    assert said in [moment["summary"] for moment in timeline]
