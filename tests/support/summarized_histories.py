"""Seeded histories of requests, approvals and runs, on which the summaries must answer as the records do."""

import random
from contextlib import aclosing
from datetime import timedelta
from types import SimpleNamespace

import msgspec

from gateway.audit.archiving.retention import Archiver
from gateway.audit.event import Event
from gateway.audit.proving.verify import Verification
from gateway.audit.queries.records import EventFilter, Visibility
from gateway.audit.queries.shared_visibility import SharedVisibility
from gateway.audit.times import format_time
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.config.audit import Keep, Lifetime, Retention
from gateway.investigation.actions import action_page
from gateway.investigation.reading import Paging, Period
from gateway.investigation.request_totals import request_totals
from gateway.investigation.requests import RequestFilter, select_requests
from gateway.investigation.rollups import Rollups
from gateway.investigation.runs import RunViews
from gateway.investigation.summarizing import Summarizer
from gateway.util.ids import new_id, new_request_id
from tests.support.audit import Clock, log_in

AGENTS = {
    "coder": ("alice", "red"),
    "tester": ("bob", "red"),
    "billing": ("carol", "blue"),
    "solo": ("dan", None),
}
HOSTS = ("a.example", "b.example", 'odd"\\é.example')
ENDINGS = ("denied", "expired", "used", "revoked", "window", "left", "crashed", "host", "pending", "moved")
SCOPES = (
    *[Visibility()] * 4,
    Visibility(tenant_id="red"),
    Visibility(tenant_id="red", owner_id="alice"),
    Visibility(owner_id="bob"),
    Visibility(agent_id="billing"),
    SharedVisibility(tenant_id="red", owner_id="bob", shared=(("coder", "alice"),)),
)
NO_OPEN_RUNS = SimpleNamespace(get=lambda key: None)


async def catch_up(summarizer):
    while await summarizer.step():
        pass


class SummarizedHistory:
    def __init__(self, seed, folder):
        self.chance, self.clock, self.folder = random.Random(seed), Clock(1_800_000_000), folder
        self.lives, self.runs, self.went_back = [], ["none"], False

    async def unfold(self, turns, questions):
        """Writes, restarts, archives and summarizes at random, and compares the answers as it goes."""
        chance = self.chance
        for life_of_the_process in range(2):
            async with log_in(self.folder, clock=self.clock) as log:
                self.log, summarizer = log, Summarizer(log, log.size)
                self.lives = []
                for turn in range(turns):
                    await self.write()
                    if chance.random() < 0.1:
                        await summarizer.step()
                    if life_of_the_process and turn == turns // 2:
                        await self.archive()
                        await self.compare(questions)
                    if turn % (turns // 3) == turns // 3 - 1:
                        await self.compare(questions // 2)
                        await catch_up(summarizer)
                        await self.compare(questions)
                verdict = await Verification(log.chain).of_range()
                assert verdict.valid, verdict.broken_at

    async def write(self):
        chance = self.chance
        leap = chance.choices([0, 1, 400, 5000, 100_000, -4000], [10, 10, 10, 3, 0.3, 0.1])[0]
        self.clock.seconds += leap
        self.went_back |= leap < 0
        events = []
        for _ in range(4):
            if len(self.lives) < 6:
                self.lives.append(self.run())
            life = chance.choice(self.lives)
            if (stage := next(life, None)) is None:
                self.lives.remove(life)
            events += stage or ()
        await self.log.commit(*events)

    async def archive(self):
        age = (self.clock.seconds - 1_800_000_000) // 2
        keep = Keep(hot=Lifetime.parse(f"{max(age, 86400)}s"))
        rules = self.chance.choice([("execution", "access"), ("compliance",), ("execution", "compliance")])
        self.clock.seconds += max(0, 86400 - age)
        await Archiver(self.log, self.folder / "archive").run(Retention(**dict.fromkeys(rules, keep)))

    def run(self):
        """Yields the events of each stage of one run. Any time may pass between two stages."""
        agent = self.chance.choice(list(AGENTS))
        id = self.chance.choice([new_id(), new_id(), f"shared-{len(self.runs) // 3}", None])
        owner, tenant = AGENTS[agent]
        who = Event(
            type="",
            actor_type="agent",
            actor_id=agent,
            agent_id=agent,
            owner_id=owner,
            tenant_id=tenant,
            run_id=id,
        )
        if id:
            self.runs.append(id)
            yield [who.about("run.started", resource_id=id)]
        for _ in range(self.chance.randrange(8)):
            yield from self.request(who)
        if id:
            yield [
                who.about(
                    "run.finished",
                    resource_id=id,
                    metadata={"status": self.chance.choice(["failed", "completed"])},
                )
            ]

    def request(self, who):
        chance, approval = self.chance, new_id()
        who = who.about(
            "",
            service=chance.choice(["shop", "model", None]),
            trace_id=chance.choice([None, None, "t1", "t2"]),
        )
        target = {
            "method": chance.choice(["GET", "POST"]),
            "host": chance.choice(HOSTS),
            "path": f"/{chance.randrange(3)}",
        }
        ending, person = (
            chance.choice([*ENDINGS, *["unasked"] * 12, "refused", "dry"]),
            chance.choice(["alice", "bob"]),
        )

        def verdict(type, decided="require_approval", **facts):
            risk = chance.choice([{"level": "low", "score": 10}, {"level": "high", "score": 65.5}])
            decision = {
                "verdict": decided,
                "rule": f"rule-{decided}",
                "risk": risk,
                "capabilities_required": [f"{who.service}:x"],
            }
            return who.about(
                f"action.{type}",
                action_id=new_request_id(),
                metadata={**target, "decision": decision, **facts},
            )

        def step(verb, of, by=None, **facts):
            actor = {"actor_type": "user", "actor_id": by} if by else {}
            rule = {"rule": "builtin:unknown_host"} if ending == "host" else {}
            return of.about(f"approval.{verb}", resource_id=approval, metadata=rule | facts, **actor)

        def waiting(**facts):
            return verdict("proposed", code="APPROVAL_PENDING", approval_id=approval, **facts)

        def sent(allowed):
            yield [
                allowed,
                allowed.about("credential.retrieved", resource_id=chance.choice("kl"), metadata={}),
            ]
            usage = {
                "model": chance.choice(["m", "n", None]),
                "input_tokens": chance.randrange(99),
                "cost": chance.randrange(64) / 64,
            }
            usage |= {
                "output_tokens": chance.choice([7] * 9 + ["many", None, True]),
                "estimated_cost": 0.25,
                "cache_read_tokens": 2,
            }
            result = chance.choice(
                [
                    {"status": 200, "usage": usage},
                    {"status": 200},
                    {"status": 503},
                    {"error": "RESET"},
                    chance.choice([{"error": ["odd"], "usage": 5}, {"status": 200}]),
                ]
            )
            outcome = "success" if result.get("status") == 200 else "failure"
            yield [allowed.about("action.completed", outcome=outcome, metadata=result)]
            if chance.random() < 0.1:
                yield [allowed.about("security.violation", metadata={"kind": "secret_in_reply"})]

        if ending == "unasked":
            yield from sent(verdict("authorized", "allow"))
            return
        if ending in ("refused", "dry"):
            yield [
                verdict("denied", "deny", code="POLICY_DENIED")
                if ending == "refused"
                else verdict("proposed", "allow")
            ]
            return
        first = verdict("proposed", code="CLIENT_LEFT") if ending == "left" else waiting()
        yield [step("requested", first)]
        yield [] if ending == "crashed" else [first]
        if ending == "moved":
            who = who.about("", owner_id="bob")
        for _ in range(chance.randrange(3)):
            other = {"path": "/other"} if ending == "host" else {}
            yield [
                chance.choice([waiting(), waiting(**other), verdict("proposed", code="CLIENT_LEFT", **other)])
            ]
        if ending in ("denied", "expired", "pending"):
            yield [] if ending == "pending" else [step(ending, first, person)]
            yield [verdict("denied", code="APPROVAL_DENIED", approval_id=approval)]
            return
        until = (
            {"window_ends_at": format_time(self.log.now() + timedelta(hours=2))} if ending == "window" else {}
        )
        yield [step("granted", first, person, approved_by=[person], **until)]
        if ending == "revoked":
            yield [step("revoked", first, person)]
            return
        allowed = verdict("authorized", approval={"id": approval})
        yield [step("used", allowed)]
        yield from sent(allowed)
        for _ in range(3 * (ending == "window")):
            yield from sent(verdict("authorized", approval={"id": approval}))

    def some(self, **choices):
        """Picks a few of these conditions, each with one of its values."""
        names = self.chance.sample(list(choices), min(len(choices), self.chance.choice([0, 1, 1, 2])))
        return {name: self.chance.choice(choices[name]) for name in names}

    def scope(self):
        now, back = (
            self.log.now(),
            lambda: timedelta(seconds=self.chance.randrange(self.clock.seconds - 1_799_990_000)),
        )
        fields = self.some(
            agent_id=["coder", ("tester", "solo")],
            service=["shop"],
            owner_id=["bob"],
            run_id=[tuple(self.chance.choices(self.runs, k=3))],
            start_time=[now - back()],
            end_time=[now - back()],
        )
        return EventFilter(visibility=self.chance.choice(SCOPES), **fields)

    async def compare(self, questions):
        for _ in range(questions):
            for question in (
                self.events(),
                self.requests(),
                self.chance.choice([self.totals, self.runs_listed])(),
            ):
                plain, summarized = await question(self.log.records), await question(self.log.views)
                assert msgspec.to_builtins(summarized) == msgspec.to_builtins(plain)

    def events(self):
        chance = self.chance
        wanted = self.scope().but(
            **self.some(
                type=["action.*", "action.completed", ("run.started", "approval.granted")],
                outcome=["failure"],
                severity=["warning"],
                resource_id=["k"],
                start_seq=[chance.randint(1, self.log.size)],
                end_seq=[chance.randint(1, self.log.size)],
            )
        )
        order = {
            "sort_by": chance.choice(["timestamp"] * 3 + ["agent_id", "severity"]),
            "descending": chance.random() < 0.7,
        }
        limit, offset = chance.choice([1, 7, 50]), chance.choice([0, 0, 5, 90])

        async def ask(records):
            page = await records.page(wanted, limit=limit, offset=offset, **order)
            following = page.next_cursor and await records.page(
                wanted, limit=limit, cursor=page.next_cursor, **order
            )
            async with aclosing(records.scan(wanted, descending=order["descending"])) as scan:
                return page, following, [record.seq async for record in scan]

        return ask

    def requests(self):
        scope, paging = self.scope().but(type=VERDICTS), Paging(limit=self.chance.choice([3, 12]))
        wanted = RequestFilter(
            attempts=self.chance.choice(["last", "last", "all"]),
            **self.some(
                approver=[("alice",), ("bob", "nobody")],
                authorization=[
                    ("denied",),
                    ("authorized",),
                    ("pending", "cancelled"),
                    ("expired", "revoked"),
                ],
                host=[HOSTS[:1], HOSTS[1:]],
                status=[("denied",), ("proposed",)],
                credential=[("k",)],
                risk=[("high",)],
            ),
        )

        async def ask(records):
            found = await action_page(
                records, (await select_requests(records, scope, wanted)).verdicts, paging
            )
            # Without summaries a run's requests are numbered by time, which is their order until it falls.
            return (
                found.of([msgspec.structs.replace(each, sequence=0) for each in found.items])
                if self.went_back
                else found
            )

        return ask

    def totals(self):
        scope, now = self.scope().but(start_time=None, end_time=None), self.log.now()
        start = now - timedelta(seconds=self.chance.randrange(100, self.clock.seconds - 1_799_990_000))
        bucket = self.chance.choice([3600, 6 * 3600, 86400, 7 * 86400])
        period = Period.between(start, now, max(bucket, (now - start).days // 2 * 86400))
        narrowed = self.some(approver=[("bob",)], authorization=[("denied", "pending")], host=[HOSTS[:1]])
        wanted = RequestFilter(
            attempts=self.chance.choice(["last", "all"]), **narrowed if self.chance.random() < 0.3 else {}
        )

        async def ask(records):
            return await request_totals(
                Rollups(records), await select_requests(records, period.of(scope), wanted), period
            )

        return ask

    def runs_listed(self):
        scope, status = self.scope().but(service=None), self.chance.choice([None, None, "failed"])

        async def ask(records):
            found = await RunViews(records, NO_OPEN_RUNS).page(scope, status, Paging(limit=10))
            return found.of([msgspec.structs.replace(run, duration_seconds=0) for run in found.items])

        return ask
