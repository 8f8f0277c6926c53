"""The views add what a summary counts, so a flood cannot make denials or failed sign-ins look fewer."""

from datetime import UTC, datetime

import pytest

from gateway.audit.event import Event
from gateway.audit.queries.records import EventFilter, Visibility
from gateway.identity.failures import Failures
from gateway.investigation.reading import Period
from gateway.investigation.reports.security_incidents import security_incidents
from gateway.investigation.rollups import Rollups
from gateway.investigation.totals import totals_for
from gateway.proxy.log_shares import MAX_ALIKE
from tests.investigation.test_anomalies import START, WINDOW, kinds, settle_in, watching
from tests.support.audit import Clock, log_in

HOUR = Period.between(*(datetime.fromtimestamp(START + offset, UTC) for offset in (0, 3600)), 600)
CODER = {"agent_id": "coder", "owner_id": "alice"}
CLOSED = {"service": "github", "code": "POLICY_DENIED", "rule": "closed", "count": 300}
LIMITED = {"service": "stripe", "code": "RATE_LIMIT_EXCEEDED", "rule": None, "count": 50}
LEFT = {"service": "github", "code": "CLIENT_LEFT", "rule": None, "count": 20}


def flood(*listed, unlisted=0):
    count = unlisted + sum(kind["count"] for kind in listed)
    return Event(type="security.refusal_flood", **CODER, metadata={"count": count, "kinds": list(listed)})


def figures_of(report):
    return {figure.name: figure.value for figure in report.figures}


@pytest.fixture
async def flooded(tmp_path):
    """The records of one denial, and in the next bucket of a summary that counts 377 more requests."""
    clock = Clock(START)
    async with log_in(tmp_path, clock=clock) as log:
        verdict = {"code": "POLICY_DENIED", "decision": {"rule": "closed"}}
        await log.commit(Event(type="action.denied", service="github", **CODER, metadata=verdict))
        clock.seconds += 600
        await log.commit(flood(CLOSED, LIMITED, LEFT, unlisted=7))
        yield log.records


async def test_totals_add_a_flood_by_agent_service_bucket_and_cause(flooded):
    found = await totals_for(Rollups(flooded), EventFilter(), HOUR)

    assert (found.totals.actions, found.totals.denied, found.totals.proposed) == (378, 358, 20)
    assert [(each.name, each.denied) for each in found.top_agents] == [("coder", 358)]
    assert [(each.name, each.denied) for each in found.top_services] == [("github", 301), ("stripe", 50)]
    assert [bucket.denied for bucket in found.buckets] == [1, 357, 0, 0, 0, 0]
    causes = {each.name: each.count for each in found.top_denials}
    assert causes == {"closed": 301, "RATE_LIMIT_EXCEEDED": 50, "OTHER": 7}
    assert found.events == 2


@pytest.mark.parametrize(
    ("events", "denied"),
    [
        (EventFilter(service="stripe"), 50),
        (EventFilter(agent_id="coder"), 358),
        (EventFilter(agent_id="other"), 0),
        (EventFilter(run_id="nightly"), 0),
        (EventFilter(visibility=Visibility(owner_id="alice")), 358),
        (EventFilter(visibility=Visibility(owner_id="bob")), 0),
    ],
)
async def test_a_flood_counts_only_where_the_filter_reaches_it(flooded, events, denied):
    assert (await totals_for(Rollups(flooded), events, HOUR)).totals.denied == denied
    assert figures_of(await security_incidents(flooded, events, HOUR))["denied_actions"] == denied


async def test_the_table_of_denials_joins_recorded_and_counted_requests(flooded):
    rows = (await security_incidents(flooded, EventFilter(), HOUR)).tables[1].rows

    assert [(row["service"], row["code"], row["count"]) for row in rows] == [
        ("github", "POLICY_DENIED", 301),
        ("stripe", "RATE_LIMIT_EXCEEDED", 50),
        (None, "OTHER", 7),
    ]
    assert rows[0]["first"] < rows[0]["last"]


async def test_a_summary_too_large_to_keep_its_kinds_still_counts_for_its_agent(tmp_path):
    async with log_in(tmp_path, clock=Clock(START)) as log:
        await log.commit(flood({**CLOSED, "last": {"path": "/x" * 40_000}}))
        found = await totals_for(Rollups(log.records), EventFilter(), HOUR)
        assert [(each.name, each.denied) for each in found.top_agents] == [("coder", 300)]


async def test_repeated_failures_count_as_many_as_they_were(tmp_path):
    async with log_in(tmp_path, clock=Clock(START)) as log:
        failures = Failures(log)
        for _ in range(40):
            failures.add(Event(type="", ip_address="10.0.0.1"), "unknown_key")
        await failures.flush()
        await log.commit(Event(type="system.stopped"))  # so that the events before it are written
        report = await security_incidents(log.records, EventFilter(), HOUR)
        assert figures_of(report)["failed_authentications"] == 40


async def test_a_window_that_holds_only_a_summary_is_judged(tmp_path):
    clock = Clock(START)
    async with watching(tmp_path, clock) as agent:
        await settle_in(agent)
        await agent.log.commit(flood(CLOSED, LEFT, unlisted=7))
        clock.seconds += WINDOW
        rate, denials = findings = await agent.findings()

        assert kinds(findings) == ["request_rate", "denials"]
        assert [each.metadata["evidence"]["observed"] for each in (rate, denials)] == [327, 307]
        (summary_id,) = denials.metadata["evidence"]["event_ids"]
        assert (await agent.records.get(summary_id)).type == "security.refusal_flood"


def test_the_reports_count_every_request_of_a_real_flood(start_own_gateway, upstream):
    rules = {"rules": [{"name": "closed", "match": {"path": "/closed"}, "decision": "deny"}]}
    gateway = start_own_gateway(
        {"services": {"api": upstream.service()}, "policies": "./policies"}, files={"policies/r.yaml": rules}
    )
    coder, sent = gateway.agent(), MAX_ALIKE * 2 + 10  # more than two windows record
    for _ in range(sent):
        assert coder.get("/api/closed").status_code == 403
    gateway.restart()  # which writes the summary

    assert gateway.events(type="security.refusal_flood")
    for report, name in (("agent-activity", "denied"), ("security-incidents", "denied_actions")):
        figures = gateway.admin.get(f"/audit/reports/{report}", params={"format": "json"}).json()["figures"]
        assert {figure["name"]: figure["value"] for figure in figures}[name] == sent
