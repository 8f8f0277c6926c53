"""Nobody is asked about a request that has no credential to go with, and no grant is spent on it."""

import pytest

from tests.support.approvals import ASK, answer, approvals_for, held, pending, status_of
from tests.support.people import ok, refusal
from tests.support.vault import IN_VAULT, store

SECRET = "vault-secret-52c81e07"


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream, settings):
    def service(path, auth):
        return upstream.service(default=ASK, auth=auth, url=f"{upstream.url}{path}")

    options = settings(upstream)
    options["config"]["services"] = {
        "api": service("", IN_VAULT),
        "unstored": service("/a", IN_VAULT),
        "unset": service("/b", {"type": "bearer", "secret": {"env": "UNSET_SECRET"}}),
        "unwritten": service("/c", {"type": "bearer", "secret": {"file": "absent.key"}}),
    }
    return start_gateway(**options)


@pytest.mark.parametrize("service", ["unstored", "unset", "unwritten"])
def test_nobody_is_asked(gateway, agent, path, service):
    assert refusal(agent.post(f"/{service}{path}")) == "CREDENTIAL_MISSING"
    assert approvals_for(gateway.admin, path) == []
    assert gateway.event(type="action.denied", service=service)["metadata"]["code"] == "CREDENTIAL_MISSING"


def test_a_grant_waits_for_its_credential_and_still_works_once(gateway, agent, upstream, path):
    credential = store(gateway, "api", SECRET)
    asked = agent.post(f"/api{path}")
    ok(answer(gateway.admin, asked))
    ok(gateway.admin.delete("/credentials/api?owner=alice"))

    assert refusal(agent.post(f"/api{path}")) == "CREDENTIAL_MISSING"
    assert gateway.events(type="credential.retrieved", resource_id=credential["id"]) == []

    store(gateway, "api", SECRET)
    assert [agent.post(f"/api{path}").status_code for _ in range(2)] == [200, 403]
    assert len(upstream.seen_at(path)) == 1


def test_a_credential_that_goes_during_the_hold_costs_no_grant(gateway, agent, path, background):
    store(gateway, "api", SECRET)
    waiting = background(agent.post, f"/api/held{path}")
    held(gateway, 1)
    approval = pending(gateway, path)
    ok(gateway.admin.delete("/credentials/api?owner=alice"))
    ok(answer(gateway.admin, approval))

    assert refusal(waiting.result()) == "CREDENTIAL_MISSING"
    assert status_of(gateway, approval) == "granted"
    store(gateway, "api", SECRET)
    assert agent.post(f"/api/held{path}").status_code == 200
