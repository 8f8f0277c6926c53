import json
import pickle
from datetime import UTC, datetime
from hashlib import sha256

import pytest
from hypothesis import given
from hypothesis import settings as property_settings
from hypothesis import strategies as st

from gateway.audit.event import Event, FixedNames
from gateway.audit.writing.encoding import MAX_METADATA, encode_event
from gateway.audit.writing.redaction import Redactor, cut_payload, mask_query, redact
from gateway.util.secrecy import REDACTED, KnownSecrets

SECRET = "sk-live-Zq83/Xv+LmT0"
SECRETS = KnownSecrets()
SECRETS.add(SECRET)
redactor = Redactor(SECRETS, b"a pseudonym key")


def stored(metadata=None, **fields):
    event = Event(type="action.authorized", metadata=metadata, **fields)
    body = encode_event(event, redactor, 0).body
    assert encode_event(event, redactor, 0).body == body  # names that have been seen take a quicker path
    return json.loads(b"{%b}" % body)


@pytest.mark.parametrize(
    "name",
    ["password", "accessToken", "refresh_token", "X-API-Key", "apikey", "client_secret", "Authorization",
     "Set-Cookie", "privateKey", "AWS_SECRET_ACCESS_KEY", "credentials", "card_number", "auth_header",
     "secret_id"],
)  # fmt: skip
def test_a_secret_is_dropped_at_any_depth(name):
    assert stored({"a": [{"b": {name: "hunter2"}}]})["metadata"] == {"a": [{"b": {name: REDACTED}}]}


def test_counts_and_ids_are_kept():
    kept = {
        "usage": {"input_tokens": 12, "cache_read_tokens": 0, "tokens": {"total": 3}, "max_token": 9},
        "key_id": "k1",
        "token_id": "t1",
        "token_url": "https://example.com/token",
        "authorization_status": "authorized",
        "has_password": True,
        "approved_by": "alice@example.com",
        "artifacts": [{"signature": "c2ln"}],
        "path": "/icons/mac@2x.png and left-pad@1.3.0 from git@example.com",
    }
    assert stored(kept)["metadata"] == kept


def test_personal_data_becomes_a_pseudonym_that_can_be_searched_by():
    ann, phone = redactor.pseudonym("ann+x@example.com"), redactor.pseudonym("+1 (555) 010-0199")
    metadata = {"to": "Ann+x@Example.com", "query": "q=ann%2Bx%40example.com&n=1", "phoneNumber": 15550100199}
    assert stored(metadata)["metadata"] == {"to": ann, "query": f"q={ann}&n=1", "phoneNumber": phone}
    assert stored({"email": ann, "ann+x@example.com": 1})["metadata"] == {"email": ann, ann: 1}
    assert stored({"billing_address": {"city": "Oslo"}})["metadata"]["billing_address"]["city"] != "Oslo"
    assert Redactor(SECRETS, b"another key").pseudonym("ann+x@example.com") != ann


@pytest.mark.parametrize("secret", [SECRET, "gwu_" + "0a" * 24, "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJ4In0.c2ln"])
def test_a_secret_known_by_value_or_shape_is_masked_wherever_it_stands(secret):
    record = stored({"note": f"sent {secret} ok", secret: 1}, user_agent=f"curl {secret}")
    assert record["metadata"] == {"note": f"sent {REDACTED} ok", REDACTED: 1}
    assert record["user_agent"] == f"curl {REDACTED}"


def test_text_that_only_looks_like_tokens_or_addresses_is_searched_in_one_pass():
    for text in ("eyJ" * 300_000, "a@" * 100_000, "a." * 100_000 + "@"):
        assert redactor.masked(redactor.clean(text)) == text
    assert redactor.masked("Bearer%20eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJ4In0.c2ln") == f"Bearer%20{REDACTED}"


def test_a_payload_over_10_kb_leaves_its_hash_and_shape():
    body = {"model": "m", "messages": [{"content": "x" * 11_000}], "options": {"stream": True}}
    encoded = json.dumps(body, separators=(",", ":")).encode()
    assert redactor.payload(body) == {
        "truncated": True,
        "size": len(encoded),
        "sha256": sha256(encoded).hexdigest(),
        "shape": {"model": "string(1)", "messages": "array(1)", "options": {"stream": "boolean"}},
    }
    assert redactor.payload({"token": "t", "echo": SECRET}) == {"token": REDACTED, "echo": REDACTED}


def test_a_record_is_bounded_whatever_it_is_given():
    deep = {}
    for _ in range(5000):
        deep = {"d": deep}
    record = stored({"status": 200, "big": "x" * 10**6, "deep": deep}, user_agent="u" * 9000)
    assert (record["metadata"]["status"], record["metadata"]["big"]["size"]) == (200, 10**6 + 2)
    assert len(json.dumps(record)) < 2000
    assert len(json.dumps(stored({f"name{n}": n for n in range(20_000)}))) < MAX_METADATA


def test_values_that_json_lacks_are_stored_as_something_readable():
    metadata = {
        "at": datetime(2026, 3, 1, tzinfo=UTC),
        "set": {1},
        7: float("nan"),
        "odd": "\udc80",
        "no": None,
    }
    expected = {"at": "2026-03-01T00:00:00Z", "set": [1], "7": None, "odd": "\\udc80"}
    assert stored(metadata)["metadata"] == expected


TEXT = st.text(st.characters(), max_size=20)
VALUES = st.recursive(
    st.none() | st.integers() | st.floats() | st.binary() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=8,
)


@property_settings(max_examples=60)
@given(VALUES, TEXT)
def test_anything_can_be_recorded_without_its_secret(value, text):
    record = stored({"value": value, "echo": text + SECRET}, actor_id=text)
    assert record["metadata"]["echo"].endswith(REDACTED)
    assert "\0" not in record["actor_id"]


def test_redact_keeps_what_a_person_needs_to_see():
    assert redact({"email": "a@example.com", "pin": 1234}) == {"email": "a@example.com", "pin": REDACTED}


def test_a_query_loses_only_its_secrets():
    innocent = "q=a%20b&p=1%2B1&k=1&k=2&flag&pageToken=abc&token="
    assert mask_query(innocent) == innocent
    masked = mask_query("key=1&api%5Fkey=2&X-Amz-Signature=3&access_token=4&n=5")
    assert masked.replace(REDACTED, "*") == "key=*&api%5Fkey=*&X-Amz-Signature=*&access_token=*&n=5"


def test_a_users_secret_is_masked_in_the_free_text_of_their_own_events_and_nowhere_else():
    chosen = "deploy.example"
    SECRETS.add(chosen, "alice")
    SECRETS.add(chosen, "carol")
    facts = {"host": chosen, "path": f"/{chosen}", "decision": {"rule": chosen}}
    free = {"query": chosen, "payload": {"to": [chosen]}, "after": {"description": chosen}}
    masked = json.loads(json.dumps(free).replace(chosen, REDACTED))

    for owner in ("alice", "carol"):
        own = stored(facts | free, owner_id=owner, service=chosen, user_agent=chosen)
        assert (own["metadata"], own["service"], own["user_agent"]) == (facts | masked, chosen, REDACTED)
    for owner in ("bob", None):
        other = stored(facts | free | {"echo": SECRET}, owner_id=owner, user_agent=chosen)
        assert (other["metadata"], other["user_agent"]) == (facts | free | {"echo": REDACTED}, chosen)


def test_values_are_checked_under_fixed_names_too():
    metadata = {"path": f"/{SECRET}", "query": "to=ann@example.com", "host": None}
    assert stored(FixedNames(metadata))["metadata"] == stored(metadata)["metadata"]
    for name, value in metadata.items():
        assert stored(FixedNames({name: value})).get("metadata") != {name: value}


def test_a_large_request_body_keeps_its_short_values_and_no_part_of_a_secret():
    for offset in range(2030, 2050):
        body = {"pad": "x" * offset + SECRET + "x" * 50_000, "list": [0] * 100, "to": "mallory", "token": "t"}

        payload = redactor.request_payload(pickle.loads(pickle.dumps(cut_payload(body))))

        assert payload == redactor.payload(body) | {"excerpt": payload["excerpt"]}
        assert (payload["excerpt"]["to"], payload["excerpt"]["token"]) == ("mallory", REDACTED)
        assert "sk-" not in json.dumps(payload)
        cut_address = redactor.request_payload({"pad": " " * offset + "ann@example.com" + " " * 50_000})
        assert "@" not in cut_address["excerpt"]["pad"]
