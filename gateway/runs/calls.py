"""A model call, from its reservation to its charge.

Each call reserves the most that it can cost. It is sent only if what is spent, and all reservations but the
largest, lie below every limit. So spending passes a limit by that one call at most.

A call whose usage never arrives is charged an estimate, and its record says so:

- If its client left, its stream had no usage, or it runs in the background, it is charged its reservation,
  with the true input if the reply gave that. Without a budget on tokens or cost nothing was reserved, so it
  is charged a token for each event, and one for every four bytes of the request.
- If the provider ended the stream with an error, it is charged what had come by then.
- If upstream refused it or was not reached, it is charged nothing.

Under such a budget, a POST to an unlisted path is a model call too if its JSON names a model and a prompt. It
is free if its reply has no usage and is not a model's stream. An Anthropic message batch is sent only if all
of it fits in what is left, and is charged its reservation. Without such a budget, jobs and batches are not
counted.

A spent budget lets a model call finish, unless it has streamed more events than the tokens that it reserved.
A request that has no reply yet also stays, so that the agent learns its outcome.
"""

import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

from msgspec.structs import replace
from prometheus_client import CollectorRegistry

from gateway.config.live import LiveConfig
from gateway.identity.acting import ActingAgent
from gateway.network.messages import header_value
from gateway.policy import bodies
from gateway.policy.action import Action
from gateway.runs import formats
from gateway.runs.bounds import Bound, bound_of, dearest_cost, most_usage, most_written_in
from gateway.runs.budgets import Limit, accounts_of, run_account
from gateway.runs.charges import Charges, Provisional, Recorded, amount_of
from gateway.runs.formats import Endpoint
from gateway.runs.ledger import Ledger
from gateway.runs.meter import BYTES_PER_TOKEN, ReplyMeter, meter_of_type
from gateway.runs.plans import Plan, endpoint_of, is_paid_search
from gateway.runs.pricing import Cost, Pricing
from gateway.runs.reading import Reading
from gateway.runs.reservations import (
    Amount,
    Reservations,
    Waiting,
    batch_too_large,
    reserved_for_others,
    unbounded_job,
)
from gateway.runs.run import Run, run_key
from gateway.runs.shipped_prices import ShippedPrices
from gateway.runs.usage import TokenUsage
from gateway.util.percent import unquote

MAX_OVERRUNS = 1024

# Gives a request's run and the limits on it. Raises if the run has ended or a budget is used up.
Standing = Callable[[ActingAgent, str | None], tuple[Run | None, list[Limit]]]
# The limits on a model call, and what it wants to reserve of each measure.
Need = tuple[list[Limit], dict[str, float]]


class FleetCover(Protocol):
    """Returns when the fleet has room for a call's reservation, which must follow before any `await`."""

    async def __call__(
        self, agent_id: str, run_id: str | None, need_now: Callable[[], Need], is_batch: bool, patience: float
    ) -> None: ...


class ModelCalls:
    """What the model calls of one gateway share."""

    def __init__(
        self, config: LiveConfig, ledger: Ledger, standing: Standing, metrics: CollectorRegistry
    ) -> None:
        self.config, self.ledger, self.standing = config, ledger, standing
        self.shipped = ShippedPrices()
        self.reserved = Reservations()  # by agent, for all its periods at once, and by run
        self.charges = Charges(ledger, metrics)
        self.waiting = Waiting()
        self.cover_in_fleet: FleetCover | None = None
        # By agent and model, the last call that used more than its bound. The next reserves as much.
        self.overruns: OrderedDict[tuple[str, str | None], Amount] = OrderedDict()

    def of_request(self, action: Action, run_id: str | None, request_id: str) -> "ModelCall | None":
        """Gives the model call that an HTTP request makes or fetches, if it may be one."""
        if not action.service:
            return None  # a passthrough host stays unread
        if (action.method == "POST" or action.body != b"") and (found := endpoint_of(action.path)):
            return self.begin(action, run_id, found[0], model=found[1], request_id=request_id)
        if action.origin.host in formats.SEARCH_HOSTS and is_paid_search(action):
            return self.begin(action, run_id, formats.SEARCH, model=action.origin.host, request_id=request_id)
        fetched = self.charges.awaited and formats.RETRIEVAL_PATH.search(action.path[-512:])
        if fetched and (action.agent.id, action.service, fetched[1]) in self.charges.awaited:
            return self.begin(action, run_id, formats.RETRIEVAL, request_id=request_id)
        if action.method == "POST" and self._may_be_unlisted_call(action, run_id):
            return self.begin(action, run_id, formats.UNLISTED, request_id=request_id)
        return None

    def is_usage_bounded(self, agent: ActingAgent, run_id: str | None) -> bool:
        """Whether a budget on tokens or cost applies. Raises as `standing` does."""
        return any(limit.bounds_usage for limit in self.standing(agent, run_id)[1])

    def _may_be_unlisted_call(self, action: Action, run_id: str | None) -> bool:
        """Whether a budget wants this body read. An upload, or a body that streams, is never held up."""
        if not self.is_usage_bounded(action.agent, run_id):
            return False
        length = header_value(action.headers, "content-length") or ""
        return (
            bodies.media_type(header_value(action.headers, "content-type") or "") == "application/json"
            and length.isdecimal()
            and 0 < float(length) <= self.config.current.limits.judged_body
            and not formats.UNBILLED_PATH.search(action.path[-64:])
        )

    def begin(
        self,
        action: Action,
        run_id: str | None,
        endpoint: Endpoint,
        *,
        model: str | None = None,
        request_id: str | None = None,
    ) -> "ModelCall":
        """Raises GatewayError if the run has ended or a budget is used up."""
        return ModelCall(self, action, run_id, endpoint, model, request_id)

    def begin_unchecked(
        self, action: Action, run: Run | None, endpoint: Endpoint, model: str | None
    ) -> "ModelCall":
        """Gives a call that only charges. It is for one that a server has started though a budget forbids."""
        return ModelCall(self, action, run.id if run else None, endpoint, model, None, (run, []))

    def pricing(self, url: str = "") -> Pricing:
        return Pricing(self.config.current.runs.prices, self.shipped, url)


class ModelCall:
    """Call `reserve` and `note_sent`, give it the reply, and always call `settle`."""

    def __init__(
        self,
        calls: ModelCalls,
        action: Action,
        run_id: str | None,
        endpoint: Endpoint,
        model: str | None,
        request_id: str | None,
        standing: tuple[Run | None, list[Limit]] | None = None,
    ) -> None:
        self.endpoint = endpoint
        self._sent_at: float | None = None
        self.reserved: Recorded | None = None  # what it is charged if the gateway dies before it settles
        self._calls, self._agent, self._service = calls, action.agent, action.service
        self._run_id, self._request_id, self._model = run_id, request_id, model
        # The run is kept, because the runs around it pay for this call even if it ends first.
        self._run, limits = standing or calls.standing(action.agent, run_id)
        self.is_budgeted = endpoint.work != "retrieval" and any(limit.bounds_usage for limit in limits)
        # The replies to these name no model, so the request is read even without a budget.
        self.needs_plan = self.is_budgeted or endpoint.work in ("image", "speech", "transcription")
        self._must_cost = any(limit.allowance.cost is not None for limit in limits)
        self._pricing = calls.pricing(f"https://{action.origin.host}{action.path[:128]}")
        self._plan: Plan | None = None
        self._held: Amount | None = None
        self._status: int | None = None
        self._host = action.origin.host
        self._picks_fields = self.is_budgeted and (
            formats.FIELD_MASK_PARAMETER in unquote(action.query)
            or header_value(action.headers, formats.FIELD_MASK_HEADER) is not None
        )
        self._reading = Reading()
        self._meter: ReplyMeter | None = None

    async def reserve(self, plan: Plan | None, *, wait: bool = True) -> None:
        """Waits for room in the budgets, and takes it. `plan` is needed if the call `needs_plan`.

        Raises LIMIT_EXCEEDED if there will be no room, and RATE_LIMIT_EXCEEDED if there may be some later.
        """
        calls = self._calls
        if plan and not plan.is_model_call and (plan.is_readable or self.endpoint is formats.UNLISTED):
            self._plan = plan
            return
        if self.endpoint.work == "job" or (plan and self.endpoint.work == "batch" and not plan.is_readable):
            if plan:
                raise unbounded_job()
            return
        if "*" not in self._pricing.configured:
            await calls.shipped.ensure_loaded()
        if plan is None:
            return
        self._plan = plan = replace(plan, models=(self._model, *plan.models[1:])) if self._model else plan
        self._model = (plan.models[0] or None) if plan.models else None
        bound = bound_of(plan, self.endpoint.work, self._pricing)
        deadline = time.monotonic() + calls.config.current.runs.reservation_wait
        while True:
            if calls.cover_in_fleet:
                need, patience = partial(self._need, bound), max(0, deadline - time.monotonic()) * wait
                await calls.cover_in_fleet(self._agent.id, self._run_id, need, bool(plan.batch), patience)
            wanted = self._wanted(bound)
            if not (full := self._full_limit(wanted)):
                self._hold(wanted, bound)
                return
            limit, measure, may_wait = full
            if not (
                wait and may_wait and await calls.waiting.wait(self._agent.id, deadline - time.monotonic())
            ):
                raise reserved_for_others(limit, measure, self._run_id)

    @property
    def is_ruled_out(self) -> bool:
        """Whether neither its path nor its body is that of a model call, so that its reply is not metered."""
        return self.endpoint is formats.UNLISTED and self._plan is not None and not self._plan.is_model_call

    def _wanted(self, bound: Bound) -> dict[str, float]:
        overrun = self._calls.overruns.get((self._agent.id, self._model), Amount())
        return {
            "tokens": max(bound.usage.total_tokens, overrun.tokens),
            "cost": max(bound.cost.amount, overrun.cost),
        }

    def _need(self, bound: Bound) -> Need:
        """Gives nothing while this gateway itself has no room, so that the fleet is not asked in vain."""
        wanted = self._wanted(bound)
        if self._full_limit(wanted):
            return [], {}
        return self._calls.standing(self._agent, self._run_id)[1], wanted

    def _full_limit(self, wanted: dict[str, float]) -> tuple[Limit, str, bool] | None:
        """Gives a limit that is full, its measure, and whether waiting can help.

        For a request that cannot be read, it raises `wanted` to all that is left.
        """
        calls, plan = self._calls, self._plan
        assert plan is not None
        for limit in calls.standing(self._agent, self._run_id)[1]:
            spent = calls.ledger.spent(limit.account)
            key = limit.account if limit.run else self._agent.id
            reserved = calls.reserved.of(key)
            for measure, amount in wanted.items():
                if (allowed := getattr(limit.allowance, measure)) is None:
                    continue
                left, held = allowed - getattr(spent, measure), getattr(reserved, measure)
                if plan.batch and amount > left:
                    raise batch_too_large(limit, measure, amount, left, self._run_id)
                if not plan.is_readable:
                    wanted[measure] = amount = max(amount, left)
                # A batch is many calls, so it is never the one that may pass the limit.
                largest = 0 if plan.batch else max(amount, calls.reserved.largest_call(key, measure))
                if round(left - (held + amount - largest), 9) <= 0:
                    return limit, measure, left > 0
        return None

    def _hold(self, wanted: dict[str, float], bound: Bound) -> None:
        calls = self._calls
        self._held = Amount(int(wanted["tokens"]), round(wanted["cost"], 9))
        calls.reserved.add(self._reservation_keys(), self._held, is_batch=self.endpoint.work == "batch")
        if self._request_id:
            calls.ledger.open_calls.add(self._request_id)
        self.reserved = self._estimate_of(bound)

    def _reservation_keys(self) -> tuple[str, ...]:
        runs = (self._run.id, *self._run.within) if self._run else ()
        return (self._agent.id, *(run_account(run_key(self._agent.id, id)) for id in runs))

    def note_sent(self) -> None:
        """Call it when upstream may have received the request. A call that is not sent costs nothing."""
        self._sent_at = self._sent_at or time.monotonic()

    def note_free(self) -> None:
        """Call it when upstream has said that the call used nothing."""
        self._sent_at = None

    @property
    def may_finish(self) -> bool:
        """Whether it goes on when its budget is spent: it does while its reply is within its reservation."""
        if self._held:
            return self._meter is None or self._meter.events <= self._held.tokens
        return not self.is_budgeted and (not self.endpoint.signs or self._reading.model is not None)

    def meter(self, status: int, fields: Mapping[str, str]) -> ReplyMeter | None:
        """Takes the head of an HTTP reply, and gives what to feed its decoded body to."""
        self._status = status
        if self._picks_fields:
            return None
        self._reading.read_headers(fields)
        self._meter = meter_of_type(fields.get("content-type", ""), self._reading)
        return self._meter

    def read(self, document: bytes) -> None:
        """Takes one JSON document of a reply that comes as messages."""
        self._meter = self._meter or ReplyMeter(self._reading)
        self._meter.feed(document)

    def settle(self, request_bytes: int, *, whole: bool) -> Recorded | None:
        """Charges the call, frees its reservation, and gives its `usage` for the record.

        `whole` says that the reply came to its end.
        """
        calls, held = self._calls, self._held
        try:
            recorded = self._charge(request_bytes, whole) if self._sent_at else None
        finally:
            self._sent_at = self._held = None
            if held:
                calls.reserved.remove(self._reservation_keys(), held, is_batch=self.endpoint.work == "batch")
                calls.ledger.open_calls.discard(self._request_id or "")
            calls.waiting.wake(self._agent.id)
        return recorded

    def _charge(self, request_bytes: int, whole: bool) -> Recorded | None:
        calls, reading, work = self._calls, self._reading, self.endpoint.work
        usage = (self._meter or ReplyMeter(reading)).usage(request_bytes, whole)
        key = (self._agent.id, self._service, reading.id or "")
        if usage and not usage.estimated and work != "search":
            recorded = self._priced(usage)
            if work == "retrieval":
                return calls.charges.correct(key, self._run_id, recorded)
            self._note_overrun(amount_of(recorded))
        elif work in ("retrieval", "job") or not 200 <= (self._status or 200) < 300:
            return None
        elif estimate := self._estimate(usage, request_bytes, whole):
            recorded = estimate
        else:
            return None
        accounts = accounts_of(self._agent.id, self._run, time.time())
        calls.charges.charge(accounts, recorded)
        if "estimated_tokens" in recorded and reading.id and reading.is_in_background:
            calls.charges.await_result(
                key, Provisional(self._request_id, self._run_id, accounts, recorded, time.time())
            )
        return recorded

    def _priced(self, usage: TokenUsage) -> Recorded:
        usage = usage if usage.model else replace(usage, model=self._model)
        return self._calls.charges.recorded(usage, self._pricing.cost(usage, self._model), self._must_cost)

    def _note_overrun(self, used: Amount) -> None:
        overruns, key = self._calls.overruns, (self._agent.id, self._model)
        if self.reserved is None:
            return
        overruns.pop(key, None)
        if used.tokens > self.reserved["total_tokens"] or used.cost > self.reserved.get("cost", used.cost):
            overruns[key] = used
            if len(overruns) > MAX_OVERRUNS:
                overruns.popitem(last=False)

    def _estimate(self, seen: TokenUsage | None, request_bytes: int, whole: bool) -> Recorded | None:
        """Gives the charge for a call without final counts. `seen` is what its reply suggests."""
        plan, reading, work = self._plan, self._reading, self.endpoint.work
        if work == "search":
            return self._priced(TokenUsage(web_searches=1, estimated=True))
        is_models_stream = seen is not None and self._meter is not None and self._meter.events > 1
        if self.endpoint is formats.UNLISTED and self._status and not is_models_stream:
            return None  # an API that stores a prompt takes the same body, and may repeat it
        if whole and reading.failed:  # the provider gave up, after what it had sent
            return self._priced(seen) if seen and (reading.reports or seen.output_tokens > 3) else None
        if whole and work == "image":
            images = reading.results or (plan.copies if plan else 1)
            return self._priced(TokenUsage(images=images, estimated=True))
        if plan is None or self._held is None:
            if seen is None and not self.endpoint.signs and work != "batch":
                seen = TokenUsage(input_tokens=request_bytes // BYTES_PER_TOKEN, estimated=True)
            return self._priced(seen) if seen and (plan is None or seen.model) else None
        if whole and seen is None and not (plan.is_model_call or self._picks_fields):
            return None  # its body could not be read, and its reply is not a model's
        if work != "text" or not plan.is_readable or len(plan.models) > 1:
            return self._estimate_of(bound_of(plan, work, self._pricing))
        return self._estimate_of(self._bound_after_reply(plan, seen, whole))

    def _bound_after_reply(self, plan: Plan, seen: TokenUsage | None, whole: bool) -> Bound:
        """Narrows the call's bound by what its reply has shown, and widens it if the reply showed more."""
        pricing, reading = self._pricing, self._reading
        named = reading.model and pricing.cost(TokenUsage(model=reading.model)).is_priced
        model = reading.model if named else self._model
        most = most_usage(plan, "text", model, pricing)
        written, tier = most.output_tokens, (seen and seen.tier) or plan.tier
        if self._sent_at and self._stops_with_its_stream(plan):
            written = min(written, most_written_in(time.monotonic() - self._sent_at, plan, tier))
        written = max(written, seen.output_tokens if seen else 0)
        shows_all = (
            whole and not reading.is_in_background and formats.MODELS_WITHOUT_REASONING.match(model or "")
        )
        if shows_all and self._meter and plan.output_limit is None:
            written = min(written, max(self._meter.size // BYTES_PER_TOKEN, self._meter.events))
        if seen and reading.reports and reading.usage().input_tokens and not plan.server_tools:
            usage = replace(seen, output_tokens=written, stated_cost=None, iterations=())
            return Bound(usage, pricing.cost(usage, self._model))
        usage = replace(most, output_tokens=written, tier=tier)
        return Bound(usage, dearest_cost(usage, plan, pricing))

    def _stops_with_its_stream(self, plan: Plan) -> bool:
        goes_on = plan.server_tools or self._reading.is_in_background
        return plan.is_paced and not goes_on and formats.HOSTS_THAT_STOP.fullmatch(self._host) is not None

    def _estimate_of(self, bound: Bound) -> Recorded:
        usage, cost = bound
        if self._held and self._plan and not self._plan.is_readable:
            usage = replace(usage, output_tokens=self._held.tokens - usage.input_tokens)
            cost = Cost(self._held.cost, cost.is_priced)
        return self._calls.charges.recorded(replace(usage, estimated=True), cost, self._must_cost)
