import pytest
from playwright.sync_api import expect

from tests.support.approvals import ASK, answer, id_of
from tests.support.people import new_key, new_user, ok

PAIR = {"name": "pair", "match": {"path": "/wire"}, "decision": "require_approval", "approval": {"quorum": 2}}


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    config = {
        "services": {"api": upstream.service(default=ASK)},
        "policies": "./rules",
        "approvals": {"hold": 0},
    }
    return start_gateway(config, files={"rules/rules.yaml": {"rules": [PAIR]}})


def test_hidden_text_is_announced_and_shown_at_a_click(console, gateway):
    body = {"command": 'eval "$BUILD_TOKEN"', "env": {"BUILD_TOKEN": "rm -rf /srv"}, "amount": 1}
    held = gateway.agent().post("/api/run?amount=9000", json=body)
    console.sign_in(at=f"approvals/{id_of(held)}")
    expect(console.main).to_contain_text("is hidden because it looks like a secret")
    expect(console.main).to_contain_text("one value in the query and another in the body")
    expect(console.main).not_to_contain_text("rm -rf /srv")

    console.click("Reveal hidden text")

    expect(console.main).to_contain_text("rm -rf /srv")
    expect(console.main).not_to_contain_text("is hidden because")
    assert len(gateway.events(type="approval.revealed", resource_id=id_of(held))) == 1


def test_a_key_from_the_same_maker_is_told_why_it_cannot_approve(console, gateway):
    eve, held = new_user(gateway, scopes=["admin"]), gateway.agent().post("/api/wire")
    ok(answer(new_key(gateway, eve.api, user_id="alice").api, held))

    console.sign_in(eve.key, at=f"approvals/{id_of(held)}")

    expect(console.main).to_contain_text(f"alice (with a key made by {eve.id}) approved")
    expect(console.main).to_contain_text("so the two count as one")
    expect(console.main.get_by_role("button", name="Approve")).to_have_count(0)
