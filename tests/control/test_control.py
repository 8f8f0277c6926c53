"""What holds on either database."""

import asyncio
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager

import msgspec
import pytest

from gateway.audit.event import Event
from gateway.control.collection import Collection
from gateway.errors import GatewayError, StartupError
from tests.support.control import control_in, locked, recorded, soon
from tests.support.gateway import clean_environment


class Agent(msgspec.Struct, frozen=True):
    status: str = "active"
    uses: int = 0


@pytest.fixture(autouse=True)
def impatient_with_locks(monkeypatch):
    monkeypatch.setattr("gateway.audit.backends.sqlite.writer.LOCK_WAIT", 0.01)


async def put(control, agents, key, agent, event="agent.updated", **options):
    async with control.change(**options) as change:
        change.put(agents, key, agent)
        change.record(Event(type=event, agent_id=key))


async def agent_events(log):
    return [(record.type, record.agent_id) for record in await recorded(log.records, type="agent.*")]


def test_an_index_follows_a_document_from_group_to_group():
    agents = Collection("agents", Agent, 1)
    agents.replace("a", Agent())
    by_status = agents.grouped_by(lambda agent: agent.status)

    for key, agent, expected in (
        ("b", Agent(), {"active": ["a", "b"]}),
        ("a", Agent(uses=1), {"active": ["a", "b"]}),
        ("a", Agent("suspended"), {"active": ["b"], "suspended": ["a"]}),
        ("b", None, {"suspended": ["a"]}),
    ):
        for tell_watcher in agents.replace(key, agent):
            tell_watcher()
        assert by_status == {
            status: {key: agents.get(key) for key in keys} for status, keys in expected.items()
        }


async def test_a_change_is_in_memory_in_the_log_and_on_disk_when_it_returns(tmp_path, either_url):
    async with control_in(tmp_path, either_url) as (control, log):
        agents = control.collection("agents", Agent)
        await put(control, agents, "a", Agent(), "agent.created")

        assert agents.get("a") == Agent()
        assert await agent_events(log) == [("agent.created", "a")]
        assert "occurred_at" not in (await recorded(log.records, type="agent.created"))[0].metadata

    async with control_in(tmp_path, either_url) as (control, log):
        assert dict(control.collection("agents", Agent).items()) == {"a": Agent()}
        assert await agent_events(log) == [("agent.created", "a")]


async def test_watchers_see_the_whole_change_and_one_that_fails_stops_nothing(tmp_path, either_url):
    async with control_in(tmp_path, either_url) as (control, _):
        agents, seen = control.collection("agents", Agent), []
        await put(control, agents, "a", Agent())
        agents.watch(lambda *_: 1 / 0)
        agents.watch(lambda *what: seen.append((*what, set(agents.keys()))))
        control.on_change(lambda: seen.append("committed"))

        async with control.change() as change:
            change.delete(agents, "a")
            change.put(agents, "b", Agent())
            change.put(agents, "never", Agent())
            change.delete(agents, "never")

        assert seen == [("a", Agent(), None, {"b"}), ("b", None, Agent(), {"b"}), "committed"]


async def test_an_error_in_the_block_changes_and_records_nothing(tmp_path, either_url):
    async with control_in(tmp_path, either_url) as (control, log):
        agents = control.collection("agents", Agent)

        with pytest.raises(ConnectionError):
            async with control.change() as change:
                change.put(agents, "a", Agent())
                change.record(Event(type="agent.created"))
                raise ConnectionError
        await put(control, agents, "b", Agent())

        assert list(agents.keys()) == ["b"]
        assert await agent_events(log) == [("agent.updated", "b")]


async def test_a_caller_cancelled_at_any_moment_leaves_a_whole_change_or_none(tmp_path, either_url):
    async with control_in(tmp_path, either_url) as (control, log):
        agents = control.collection("agents", Agent)
        delay, key = 0.0, 0
        while len(agents) < 10:
            task = asyncio.create_task(put(control, agents, str(key), Agent()))
            await asyncio.sleep(delay)
            task.cancel()
            await asyncio.wait([task])
            delay, key = delay * 1.2 + 0.0001, key + 1
        in_memory = list(agents.keys())

    async with control_in(tmp_path, either_url) as (control, log):
        assert list(control.collection("agents", Agent).keys()) == in_memory
        assert [key for _, key in await agent_events(log)] == in_memory


async def test_with_the_log_down_only_taking_access_away_works(tmp_path, either_url):
    async with control_in(tmp_path, either_url) as (control, log):
        agents = control.collection("agents", Agent)

        with locked(tmp_path / "audit.db"):
            with pytest.raises(GatewayError) as refusal:
                await put(control, agents, "new", Agent(), "agent.created")
            await put(control, agents, "a", Agent("suspended"), "agent.suspended", takes_access_away=True)

            assert refusal.value.code == "AUDIT_UNAVAILABLE"
            assert dict(agents.items()) == {"a": Agent("suspended")}
            assert control.unlogged == 1

        await soon(lambda: log.healthy)
        await put(control, agents, "a", Agent(), "agent.reactivated")
        await control.settle()

        late, prompt = await recorded(log.records, type="agent.*")
        assert (late.type, prompt.type) == ("agent.suspended", "agent.reactivated")
        assert late.metadata["occurred_at"] < late.timestamp


CRASH = """
import asyncio, os, sys, pathlib
from gateway.audit.event import Event
from tests.support.control import control_in

async def main(folder, moment, url=None):
    async with control_in(pathlib.Path(folder), url) as (control, log):
        names = control.collection("names", str)
        async with control.change() as change:
            change.put(names, "a", "A")
            change.record(Event(type="agent.created", agent_id="a"))
            if moment == "before the log":
                control.on_change(lambda: os._exit(9))
        os._exit(9)

asyncio.run(main(*sys.argv[1:]))
"""


@pytest.mark.parametrize("moment", ["before the log", "after the log"])
async def test_an_event_is_logged_once_across_a_crash(tmp_path, either_url, moment):
    command = [sys.executable, "-c", CRASH, tmp_path, moment, *filter(None, [either_url])]
    assert subprocess.run(command, env=clean_environment()).returncode == 9

    for _ in range(2):
        async with control_in(tmp_path, either_url) as (control, log):
            assert control.collection("names", str).get("a") == "A"
            assert await agent_events(log) == [("agent.created", "a")]


@contextmanager
def no_file_can_be_written():
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


async def test_on_a_full_disk_access_is_taken_away_at_once_and_saved_later(tmp_path):
    async with control_in(tmp_path) as (control, log):
        agents = control.collection("agents", Agent)
        await put(control, agents, "a", Agent(), "agent.created")

        with no_file_can_be_written():
            refusals = await asyncio.gather(
                put(control, agents, "b", Agent(), "agent.created"),
                put(control, agents, "a", Agent("suspended"), "agent.suspended", takes_access_away=True),
                return_exceptions=True,
            )
            await control.settle()

        assert [(each.status, each.details) for each in refusals] == [(503, {}), (503, {"in_effect": True})]
        assert dict(agents.items()) == {"a": Agent("suspended")}
        assert control.unsaved
        await control.settle()
        assert not control.unsaved

    async with control_in(tmp_path) as (control, log):
        assert dict(control.collection("agents", Agent).items()) == {"a": Agent("suspended")}
        assert await agent_events(log) == [("agent.created", "a"), ("agent.suspended", "a")]


async def test_what_could_not_be_read_back_is_never_stored(tmp_path):
    async with control_in(tmp_path) as (control, _):
        agents = control.collection("agents", Agent)

        with pytest.raises(Exception, match="Expected `int`"):
            await put(control, agents, "a", Agent(uses="many"))
        for key in ("a\0b", "a" * 3000):
            with pytest.raises(GatewayError, match="too long or holds a NUL"):
                await put(control, agents, key, Agent())

        assert len(agents) == 0


async def test_a_change_inside_a_change_is_an_error_and_not_a_deadlock(tmp_path):
    async with control_in(tmp_path) as (control, _), control.change():
        with pytest.raises(RuntimeError, match="inside another"):
            async with control.change():
                pass


async def test_documents_of_a_newer_release_stop_the_start(tmp_path):
    async with control_in(tmp_path) as (control, _):
        await put(control, control.collection("agents", Agent, version=2), "a", Agent())

    async with control_in(tmp_path) as (control, _):
        with pytest.raises(StartupError, match="'a' in agents is in format 2"):
            control.collection("agents", Agent)
