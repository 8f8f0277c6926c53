"""Compares a running gateway with the notes on what a release stored."""

import gzip
import json

from tests.support.people import ok, refusal


def as_far_as(noted, present):
    """Gives `present` without the fields that were added after `noted` was written."""
    if isinstance(noted, dict) and isinstance(present, dict):
        return {name: as_far_as(noted[name], value) for name, value in present.items() if name in noted}
    if isinstance(noted, list) and isinstance(present, list) and len(noted) == len(present):
        return [as_far_as(*pair) for pair in zip(noted, present, strict=True)]
    return present


def assert_has_each(noted, present):
    by_id = {item["id"]: item for item in present}
    assert noted
    for item in noted:
        assert as_far_as(item, by_id.get(item["id"])) == item


def assert_state_is_whole(gateway, notes, upstream):
    for path, noted in notes.lists.items():
        # A revoked key leaves the list with age, so it is only tried, below.
        lasting = [item for item in noted if item["status"] != "revoked"]
        assert_has_each(lasting, ok(gateway.admin.get(path))["data"])
    assert ok(gateway.api(notes.keys["user"]).get("/users/bob"))["tenant_id"] == "acme"
    assert refusal(gateway.agent(notes.keys["revoked"]).get("/api/")) == "UNAUTHORIZED"
    assert refusal(gateway.agent(notes.keys["stopped"]).get("/api/")) == "EMERGENCY_STOP"

    agent = gateway.agent(notes.keys["agent"])
    ok(agent.get("/api/"))
    assert upstream.seen[-1].header("Authorization") == f"Bearer {notes.stored_secret}"
    # The release used up the grant for this request.
    assert refusal(agent.post("/api/orders", json={"amount": 5.25})) == "APPROVAL_PENDING"


def verdict_of(gateway, *arguments):
    """Runs `gateway audit verify`, which must pass."""
    done = gateway.cli("audit", "verify", *arguments, "--json")
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def archives_of(gateway):
    """Downloads every archive."""
    listed = ok(gateway.admin.get("/audit/archives"))["data"]
    return [gateway.admin.get(f"/audit/archives/{each['id']}").raise_for_status().content for each in listed]


def event_ids_in(archives):
    lines = [json.loads(line) for archive in archives for line in gzip.decompress(archive).splitlines()]
    return {line["id"] for line in lines if "seq" in line}
