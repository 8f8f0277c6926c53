from contextlib import asynccontextmanager
from types import SimpleNamespace

from gateway.audit.event import Event
from gateway.config.live import LiveConfig
from gateway.investigation.anomalies import AnomalyWatch
from tests.support.audit import Clock
from tests.support.control import control_in, recorded

START = 1_800_000_000  # a multiple of the window
WINDOW = 300


@asynccontextmanager
async def watching(folder, clock, settings="{}"):
    (folder / "gateway.yaml").write_text(f"version: 1\nanomalies: {settings}\n")
    async with control_in(folder / "data", clock=clock) as (control, log):
        watch = AnomalyWatch(LiveConfig(folder / "gateway.yaml"), control, log.records)

        async def window(requests, denials=0, agent="coder", service="github", address="10.0.0.1"):
            fields = {"agent_id": agent, "owner_id": "alice", "service": service, "ip_address": address}
            types = ["action.denied"] * denials + ["action.authorized"] * (requests - denials)
            await log.commit(*(Event(type=type, **fields) for type in types))
            clock.seconds += WINDOW

        async def findings():
            await watch.catch_up(clock.seconds + 10)
            return await recorded(log.records, type="security.misuse_detected")

        yield SimpleNamespace(window=window, findings=findings, records=log.records, log=log)


async def settle_in(agent, denials=0):
    for requests in (30, 45, 20, 40):
        await agent.window(requests, denials)


def kinds(findings):
    return [finding.metadata["kind"] for finding in findings]


async def test_steady_work_and_a_nightly_job_raise_nothing(tmp_path):
    clock = Clock(START)
    async with watching(tmp_path, clock) as agent:
        for _ in range(4):
            await agent.window(400, denials=3)
            clock.seconds += 86400
        assert await agent.findings() == []


async def test_a_burst_is_raised_once_with_its_evidence(tmp_path):
    async with watching(tmp_path, Clock(START)) as agent:
        await settle_in(agent)
        await agent.window(300)
        await agent.window(900)
        (finding,) = await agent.findings()
        assert finding.metadata["explanation"] == "300 requests in 300 s, where 34 is usual"
        assert (finding.agent_id, finding.owner_id, finding.category) == ("coder", "alice", "security")
        evidence = finding.metadata["evidence"]
        sample = await agent.records.get(evidence["event_ids"][0])
        assert evidence["start_time"] <= sample.timestamp < evidence["end_time"]


async def test_denials_are_judged_against_the_agents_own_share(tmp_path):
    async with watching(tmp_path, Clock(START)) as agent:
        await settle_in(agent, denials=15)
        await agent.window(30, denials=15)
        assert await agent.findings() == []
        await agent.window(30, denials=29)
        assert kinds(await agent.findings()) == ["denials"]


async def test_a_first_service_or_address_is_raised_once_and_remembered_over_a_restart(tmp_path):
    clock = Clock(START)
    async with watching(tmp_path, clock) as agent:
        await settle_in(agent)
        await agent.window(1, service="stripe")
        (finding,) = await agent.findings()
        assert (finding.service, finding.metadata["evidence"]["known"]) == ("stripe", ["github"])
    async with watching(tmp_path, clock) as agent:
        await agent.window(1, service="stripe", address="203.0.113.9")
        assert kinds(await agent.findings()) == ["new_service", "new_address"]


async def test_a_new_agent_has_no_baseline_to_deviate_from(tmp_path):
    async with watching(tmp_path, Clock(START)) as agent:
        await settle_in(agent)
        await agent.window(5, agent="newcomer")
        await agent.window(500, denials=200, agent="newcomer", service="stripe")
        assert await agent.findings() == []


async def test_it_can_be_turned_off(tmp_path):
    async with watching(tmp_path, Clock(START), "{enabled: false}") as agent:
        await settle_in(agent)
        await agent.window(300)
        assert await agent.findings() == []
