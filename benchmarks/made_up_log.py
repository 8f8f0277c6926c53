"""Writes 30 days of made-up traffic into a new log, which verifies like any other.

Twenty agents of five owners in two tenants call five services on eight hosts. Eight runs of 100 requests are
under way at a time. Two requests in five are model calls with tokens and a cost. One in 50 is denied, one in
100 fails, and one in 500 waits for a person and is sent again.

The records go straight to the log's writer, and nothing is synced, so that ten million take minutes.
"""

import asyncio
import itertools
import random
import re
import shutil
import time
from collections import deque
from functools import cache

from msgspec.structs import replace

from gateway.audit.backends.sqlite.writer import Writer, create_database
from gateway.audit.event import Event
from gateway.audit.folder import DataFolder
from gateway.audit.proving.keys import LogKeyFile
from gateway.audit.writing.encoding import encode_event
from gateway.audit.writing.redaction import Redactor
from gateway.util.ids import new_id, new_request_id
from gateway.util.secrecy import KnownSecrets

DAYS = 30
AGENTS = 20
RUNS_AT_A_TIME, REQUESTS_A_RUN = 8, 100
BATCH = 2048
# Each is a service, a host, and a model if it has one. A call is one of these, chosen evenly.
TARGETS = (
    ("openai", "api.openai.com", "gpt-large"),
    ("openai", "api.openai.com", "gpt-small"),
    ("anthropic", "api.anthropic.com", "claude-large"),
    ("anthropic", "api.anthropic.com", "claude-small"),
    ("github", "api.github.com", None),
    ("github", "github.com", None),
    ("github", "uploads.github.com", None),
    ("stripe", "api.stripe.com", None),
    ("slack", "slack.com", None),
    ("slack", "files.slack.com", None),
)
TOKENS = 987654321  # stands for a blank, since the log redacts a text under a name with `token` in it
REDACTOR = Redactor(KnownSecrets(), bytes(32))


def by_agent(agent, **fields):
    name, owner = f"agent-{agent}", agent % 5
    who = {"actor_id": name, "agent_id": name, "owner_id": f"user-{owner}", "tenant_id": f"team-{owner % 2}"}
    where = {"source": "proxy", "ip_address": f"10.0.0.{agent + 1}", "key_id": f"key-{agent}"}
    return Event(type="", actor_type="agent", **who, **where, **fields)


@cache
def template(kind, agent, target, writes):
    """An encoded event whose body has blanks, such as %(action)b, for what differs between requests."""
    service, host, model = target
    access = "write" if writes else "read"
    asked = {"method": "POST" if writes else "GET", "host": host, "path": "/v1/things/<thing>"}
    verdict, rule, level, score = {
        "denied": ("deny", f"{service}-limits", "high", 65),
        **dict.fromkeys(("held", "refused", "approved"), ("require_approval", "ask-first", "medium", 40)),
    }.get(kind, ("allow", f"default:{service}:{access}", "low", 10))
    decision = {
        "verdict": verdict,
        "rule": rule,
        "reason": f"A {access} on {service} is decided by {rule}",
        "access": access,
        "risk": {"level": level, "score": score, "factors": {access: score}},
        "capabilities_required": [f"{service}:{access}"],
        "capabilities_matched": ["*"],
        "policy_version": "9f2c41d07ab35e68",
        "input_hash": "<hash>",
        "evaluation_us": 46,
    }
    judged = {**asked, "via": "base_url", "scheme": "https", "port": 443, "decision": decision}
    result = {**asked, "status": 200, "request_bytes": 310, "response_bytes": 1200, "upstream_ms": 85.7}
    result |= {"response_sha256": "<hash>", "duration_ms": 86.3}
    usage = {"model": model, "input_tokens": TOKENS, "output_tokens": 300, "cost": "<cost>"}
    credential = {"resource_type": "credential", "resource_id": f"env:{service.upper()}", "user_agent": None}
    type, metadata, fields = {
        "allowed": ("action.authorized", judged, {}),
        "approved": ("action.authorized", {**judged, "approval": {"id": "<approval>", "kind": "once"}}, {}),
        "denied": ("action.denied", {**judged, "code": "POLICY_DENIED"}, {}),
        "held": ("action.proposed", {**judged, "code": "APPROVAL_PENDING", "approval_id": "<approval>"}, {}),
        "refused": ("action.denied", {**judged, "code": "APPROVAL_DENIED", "approval_id": "<approval>"}, {}),
        "credential": ("credential.retrieved", {"auth_type": "bearer", "source": "env"}, credential),
        "completed": ("action.completed", {**result, "usage": usage if model else None}, {}),
        "failed": ("action.completed", {**result, "status": 503}, {"outcome": "failure"}),
    }[kind]
    ids = {"run_id": "<run>", "action_id": "<action>", "request_id": "<action>", "span_id": "<span>"}
    request = by_agent(agent, service=service, user_agent="python-httpx/0.28", **ids)
    encoded = encode_event(request.about(type, metadata=metadata, **fields), REDACTOR, 0)
    body = encoded.body.replace(b"%d" % TOKENS, b"<tokens>").replace(b'"<cost>"', b"<cost>")
    return replace(encoded, body=re.sub(rb"<(\w+)>", rb"%(\1)b", body))


class Traffic:
    def __init__(self):
        self.chance = random.Random(1)
        self.now = 0  # microseconds
        self._ids = itertools.count()

    def events(self):
        runs = deque(self._run(REQUESTS_A_RUN * (n + 1) // RUNS_AT_A_TIME) for n in range(RUNS_AT_A_TIME))
        while True:
            if (step := next(runs[0], None)) is None:
                runs[0] = self._run(REQUESTS_A_RUN)
            else:
                yield from step
                runs.rotate()

    def _run(self, requests):
        """Yields a run's events in steps, between which other runs have their turns."""
        agent, id = self.chance.randrange(AGENTS), new_id()
        run = by_agent(agent, run_id=id, resource_type="run", resource_id=id)
        yield [self._encoded(run.about("run.started"))]
        for _ in range(requests):
            yield from self._request(agent, id)
        status = "failed" if self.chance.random() < 0.1 else "completed"
        yield [self._encoded(run.about("run.finished", metadata={"status": status}))]

    def _request(self, agent, run):
        chance = self.chance
        target, luck, hash = chance.choice(TARGETS), chance.random(), b"%064x" % chance.getrandbits(256)
        writes, tokens = bool(target[2]) or luck < 0.2, chance.randrange(4000)
        blanks = {b"run": run.encode(), b"action": new_request_id().encode(), b"hash": hash}
        blanks |= {b"span": hash[:16], b"thing": b"%d" % (tokens % 500)}
        blanks |= {b"tokens": b"%d" % tokens, b"cost": b"%.6f" % (tokens / 5e5)}

        def event(kind):
            made = template(kind, agent, target, writes)
            return replace(made, id=self._id(), microseconds=self.now, body=made.body % blanks)

        def step(verb, metadata, **fields):
            action = blanks[b"action"].decode()
            about = {"summary": f"POST to {target[1]}", "rule": "ask-first", "quorum": 1, **metadata}
            own = by_agent(agent, service=target[0], run_id=run, action_id=action, request_id=action)
            own = own.about(f"approval.{verb}", resource_type="approval", resource_id=approval)
            return self._encoded(own.about(own.type, metadata=about, **fields))

        if luck < 0.02:
            yield [event("denied")]
            return
        if luck < 0.022:
            approval, person = new_id(), chance.choice(("alice", "bob", "carol"))
            blanks[b"approval"], by_person = approval.encode(), {"actor_type": "user", "actor_id": person}
            yield [step("requested", {}), event("held")]
            denies = luck < 0.0204
            answer = ("denied", {}) if denies else ("granted", {"approved_by": [person]})
            yield [step(*answer, source="api", **by_person)]
            blanks[b"action"] = new_request_id().encode()
            if denies:
                yield [event("refused")]
                return
            yield [step("used", {}), event("approved"), event("credential")]
        else:
            yield [event("allowed"), event("credential")]
        yield [event("failed" if luck > 0.99 else "completed")]

    def _id(self):
        milliseconds = self.now // 1000
        return b'"%08x-%04x-7000-8000-%012x"' % (milliseconds >> 16, milliseconds & 0xFFFF, next(self._ids))

    def _encoded(self, event):
        return encode_event(event, REDACTOR, self.now)


async def _fill(folder, count):
    keys = LogKeyFile.create(folder.key_file)
    create_database(folder.database, keys)
    writer, traffic = Writer(folder.database, keys), Traffic()
    events, step = traffic.events(), int(DAYS * 86400e6 / count)
    traffic.now = time.time_ns() // 1000 - step * count
    try:
        database = await writer.connect()
        await database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;")
        for written in range(0, count, BATCH):
            batch = []
            for event in itertools.islice(events, min(BATCH, count - written)):
                batch.append(event)
                traffic.now += step
            await writer.append(batch)
        await database.executescript("PRAGMA journal_mode = WAL;")
    finally:
        await writer.close()


def fill(data_dir, count):
    """Makes the data folder, with a log of `count` events that ends now. It appears only once it is whole."""
    unfinished = data_dir.with_name("unfinished")
    shutil.rmtree(unfinished, ignore_errors=True)
    unfinished.mkdir(mode=0o700, parents=True)
    asyncio.run(_fill(DataFolder(unfinished), count))
    unfinished.rename(data_dir)
