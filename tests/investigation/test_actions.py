from gateway.audit.event import Event
from gateway.audit.queries.records import EventFilter
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.investigation.actions import MAX_COUNTED_AT_ONCE, action_page
from gateway.investigation.reading import Paging
from gateway.util.ids import new_id
from tests.support.audit import Clock, log_in


def verdict(type, run="run", **metadata):
    return Event(type=f"action.{type}", agent_id="coder", run_id=run, action_id=new_id(), metadata=metadata)


async def test_scattered_actions_of_a_long_run_know_their_place(tmp_path):
    clock = Clock()
    async with log_in(tmp_path, clock=clock) as log:
        for _ in range(3):
            allowed = [verdict("authorized") for _ in range(MAX_COUNTED_AT_ONCE // 2)]
            await log.commit(*allowed, verdict("authorized", run="another"), verdict("denied"))
            clock.seconds += 1
        denied = await action_page(log.records, EventFilter(type="action.denied"), Paging())
        assert [action.sequence for action in denied.items] == [3003, 2002, 1001]


async def test_a_held_action_follows_its_approval(tmp_path):
    async with log_in(tmp_path) as log:

        async def after(type):
            await log.commit(
                Event(type=f"approval.{type}", resource_id="a1", actor_type="user", actor_id=type)
            )
            (action,) = (await action_page(log.records, EventFilter(type=VERDICTS), Paging())).items
            return action.authorization.status, action.authorization.approved_by

        await log.commit(verdict("proposed", code="APPROVAL_PENDING", approval_id="a1"))
        assert await after("requested") == await after("endorsed") == ("pending", [])
        assert await after("granted") == ("authorized", ["endorsed", "granted"])
        assert await after("revoked") == ("revoked", [])


async def test_an_action_that_its_client_abandoned_during_the_hold_does_not_stay_pending(tmp_path):
    left = verdict("proposed", code="CLIENT_LEFT", decision={"verdict": "require_approval"})
    asked = Event(type="approval.requested", resource_id="a1", action_id=left.action_id)
    async with log_in(tmp_path) as log:
        await log.commit(asked, left, asked.about("approval.denied"))
        (action,) = (await action_page(log.records, EventFilter(type=VERDICTS), Paging())).items
    assert (action.authorization.status, action.authorization.approval_id) == ("denied", "a1")
    assert action.mode == "enforced"
