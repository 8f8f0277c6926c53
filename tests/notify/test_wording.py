"""Digests."""

from types import SimpleNamespace

from gateway.audit.queries.records import Record
from gateway.notify.message import visible
from gateway.notify.wording import Digest

LINKS = SimpleNamespace(page=lambda route: route, approval=lambda id: f"approvals/{id}")


def digest_of(*events):
    usual = {
        "timestamp": "2026-03-01T09:00:00Z",
        "category": "execution",
        "outcome": "success",
        "prev_hash": "",
    }
    digest = Digest()
    for seq, (type, severity) in enumerate(events):
        whose = {"actor_type": "agent", "source": "proxy", "resource_id": f"r{seq}"}
        digest.add(Record(seq=seq, id=f"e{seq}", type=type, severity=severity, **usual, **whose))
    return digest.message(LINKS)


def test_a_flood_does_not_bury_an_approval_or_a_critical_event():
    flood = [("action.denied", "warning")] * 1000

    message = digest_of(*flood, ("approval.requested", "info"), *flood, ("security.violation", "critical"))

    assert (message.title, message.severity, message.link) == ("2,002 events", "critical", "approvals")
    assert [item.link for item in message.items[-3:-1]] == ["approvals/r1000", "audit/e2001"]
    assert message.items[-1].text == "And 1,994 more: 1,994 action.denied"


def test_events_of_one_type_share_its_title():
    message = digest_of(*[("approval.requested", "info")] * 3)

    assert (message.title, message.needs_answer) == ("Approval needed (3)", True)
    assert [item.link for item in message.items] == ["approvals/r0", "approvals/r1", "approvals/r2"]


def test_characters_that_show_as_nothing_are_spelt_out():
    assert visible("pé\u202e\u3164\U000e0100\n") == r"pé\u202e\u3164\U000e0100\n"
