"""Gateways report on a restored database in any order, and with clocks that disagree."""

import itertools
from datetime import UTC, datetime, timedelta

import msgspec

from gateway.config.settings import Settings
from gateway.identity.entities import Agent, Stop
from gateway.rollback.fleet.awaited import await_gateways
from gateway.rollback.fleet.memory import Memory
from gateway.rollback.fleet.recovery import KnownStops, conclude, open_recovery
from gateway.rollback.fleet.repairs import GatewayReport
from gateway.rollback.state import StoredState

RESTORED_TO = datetime(2026, 3, 1, tzinfo=UTC)


def at(seconds):
    return RESTORED_TO + timedelta(seconds=seconds)


def stop(seconds, agent_id="bot"):
    return Stop(agent_id=agent_id, reason=None, stopped_by="admin", stopped_at=at(seconds), by_admin=True)


def recovering(*awaited):
    state, revision = StoredState({}, Settings(version=1), "own"), int(RESTORED_TO.timestamp() * 1e6)
    recovery = open_recovery(
        state, "restored", after_epoch=0, revision=revision, common=revision, running=awaited
    )
    recovery.remembered = True
    return state, recovery


def remembering(agent):
    entities = {"agents": {agent.id: msgspec.json.decode(msgspec.json.encode(agent))}}
    return Memory(log="own", epoch=0, revision=0, shipped=0, entities=entities)


def test_a_lifting_ends_its_own_stop_and_not_a_later_one_from_a_slow_clock():
    first, second = stop(50), stop(20)
    reports = [lambda s: s.add(first), lambda s: s.lift("bot", first.stopped_at), lambda s: s.add(second)]
    for order in itertools.permutations(reports):
        state, recovery = recovering()
        for report in order:
            stops = KnownStops(state, recovery)
            report(stops)
            stops.store()
        assert state.items("emergency_stops", Stop) == [("bot", second)]


def test_an_admins_stop_is_not_lifted_with_the_recoverys_own():
    state, recovery = recovering("absent")
    assert "absent" in conclude(state, recovery)
    state.put("emergency_stops", "*", stop(1, None))

    state.put("recovery_reports", "absent", True)

    assert conclude(state, recovery) is None
    assert state.items("emergency_stops", Stop) == [("*", stop(1, None))]


def test_the_latest_lost_version_of_an_agent_wins():
    versions = [("suspended", 1), ("active", 2)]
    for order in itertools.permutations(versions):
        state, recovery = recovering()
        for status, seconds in order:
            agent = Agent(id="bot", owner_id="alice", status=status, updated_at=at(seconds))
            GatewayReport(state, recovery).apply(remembering(agent), [])
        assert state.get("agents", "bot", Agent).status == "active"


def test_an_edit_since_the_restore_does_not_hide_a_lost_suspension_and_one_repair_is_enough():
    state, recovery = recovering()
    lost = remembering(Agent(id="bot", owner_id="alice", status="suspended", updated_at=at(1)))
    state.put("agents", "bot", Agent(id="bot", owner_id="alice", description="edited", updated_at=at(9)))

    GatewayReport(state, recovery).apply(lost, [])
    repaired = state.get("agents", "bot", Agent)
    assert (repaired.status, repaired.description) == ("suspended", "edited")

    state.put("agents", "bot", Agent(id="bot", owner_id="alice", updated_at=at(10)))
    GatewayReport(state, recovery).apply(lost, [])
    assert state.get("agents", "bot", Agent).status == "active"


def test_a_gateway_that_left_is_excused_unless_any_report_saw_it_start_again():
    saw_it_run, saw_it_leave, saw_it_return = (1, ()), (1, ["pod"]), (2, ())
    for reports, awaited in (
        ([saw_it_run, saw_it_leave], []),
        ([saw_it_run, saw_it_leave, saw_it_return], ["pod"]),
    ):
        for order, in_backup in itertools.product(itertools.permutations(reports), ([], ["pod"])):
            state, recovery = recovering(*in_backup)
            for started, left in order:
                joined = {"pod": at(started)}
                memory = Memory(log="own", epoch=0, revision=recovery.revision + 1, shipped=0, joined=joined)
                await_gateways(state, recovery, memory, left)
            assert state.keys("recovery_reports") == awaited


def test_a_sign_in_that_another_gateway_ended_stays_ended():
    state, recovery = recovering()
    state.put("oidc_sign_ins", "ended", {"id": "ended"})
    facts = {"log": "own", "epoch": 0, "revision": recovery.revision + 1, "shipped": 0, "compared_to": 0}

    GatewayReport(state, recovery).apply(Memory.of(lambda _: {}, **facts, to_save=False), [])

    assert state.keys("oidc_sign_ins") == []
