"""Runs, tokens, cost and budgets, through the real process and real SDKs."""

import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import anthropic
import openai
import pytest

from tests.support import model_replies as replies
from tests.support.gateway import AGENT_TOKEN
from tests.support.waiting import eventually

HASH = "ab" * 32
ASK = {"model": "x", "messages": [{"role": "user", "content": "Hi"}]}
RULES = {"rules": [{"name": "no-deletes", "match": {"method": "DELETE"}, "decision": "deny"}]}
OTHERS = ("thrifty", "monthly", "stranger")


def token_of(agent):
    return f"{agent}-token-0f9e8d7c6b5a4321"


@pytest.fixture(scope="module")
def models(upstream):
    def serve(path, whole, streamed):
        @upstream.on(path)
        def answer(exchange):
            if exchange.seen.json().get("stream"):
                exchange.reply(200, streamed, {"Content-Type": "text/event-stream"})
            else:
                headers = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
                exchange.reply(200, gzip.compress(json.dumps(whole).encode()), headers)

    serve("/v1/chat/completions", replies.chat(), replies.chat_stream())
    serve("/v1/responses", replies.response(), replies.response_stream())
    serve("/v1/messages", replies.message(), replies.message_stream())
    serve("/v1beta/*", replies.generated(), replies.generated_stream())
    return upstream


def settings(upstream, **runs):
    others = {name: {"owner": "bob", "token": {"env": name}, "capabilities": ["*"]} for name in OTHERS}
    coder = {"owner": "alice", "token": {"env": "CODER_TOKEN"}, "capabilities": ["ai:*"]}
    budgets = [
        {"agent": "thr*", "per": "run", "requests": 3},
        {"agent": "monthly", "per": "month", "cost": 0.01},
    ]
    config = {
        "policies": "./policies",
        "agents": {"coder": coder, **others},
        "services": {"ai": upstream.service()},
        "runs": {"prices": {"*": {"input": 2, "output": 10}}, "budgets": budgets, **runs},
    }
    return {
        "config": config,
        "env": {name: token_of(name) for name in OTHERS},
        "files": {"policies/a.yaml": RULES},
    }


@pytest.fixture(scope="module")
def gateway(start_gateway, models):
    return start_gateway(**settings(models))


def open_run(gateway, token=AGENT_TOKEN, **opening):
    reply = gateway.api(token).post("/runs", json=opening)
    assert reply.status_code == 201, reply.text
    return reply.json()


def finish(gateway, run, token=AGENT_TOKEN, **ending):
    return gateway.api(token).post(f"/runs/{run['id']}/finish", json=ending)


def view(gateway, id, **query):
    return gateway.admin.get(f"/audit/runs/{id}", params=query).json()


def listed(gateway, **query):
    return [run["id"] for run in gateway.admin.get("/audit/runs", params=query).json()["data"]]


def test_a_run_holds_what_was_stated_and_what_was_done(gateway):
    stated = {
        "agent_version": "1.2",
        "project": "docs",
        "user_id": "carol",
        "trace_id": "1" * 32,
        "parent_run_id": "nightly",
        "trigger": {"type": "webhook", "source": "github", "payload_hash": HASH},
        "input_hash": HASH,
    }
    run = open_run(gateway, **stated)
    assert view(gateway, run["id"])["status"] == "pending"
    assert listed(gateway, status="pending", project="docs") == [run["id"]]

    agent = gateway.agent(run["token"])
    assert agent.post("/ai/v1/chat/completions", json=ASK).status_code == 200
    assert agent.get("/ai/v1/models").status_code == 200
    assert agent.delete("/ai/v1/files/1").status_code == 403
    assert listed(gateway, status="running", trigger="webhook") == [run["id"]]

    artifact = {"name": "site.tar", "hash": f"sha256:{HASH}", "signature": "MEUCIQ", "signer": "ci"}
    ending = {
        "outcome": "Published",
        "output_hash": HASH,
        "peak_memory_bytes": 5 << 20,
        "artifacts": [artifact],
    }
    assert finish(gateway, run, **ending).json()["status"] == "completed"
    found = view(gateway, run["id"])
    expected = {
        **stated,
        **ending,
        "status": "completed",
        "agent_id": "coder",
        "owner_id": "alice",
        "mode": "enforced",
        "actions_proposed": 3,
        "actions_executed": 2,
        "actions_denied": 1,
        "policy_violations": 1,
        "capabilities_declared": ["ai:*"],
        "capabilities_used": ["ai:read", "ai:write"],
        "api_calls": {"ai": 2},
        "tokens": {"input": 1000, "output": 200, "cache_read": 400, "cache_write": 0, "total": 1200},
        "cost": 0.004,
    }
    assert {name: found[name] for name in expected} == expected
    assert found["started_at"] < found["finished_at"]
    assert listed(gateway, status="completed", parent_run_id="nightly") == [run["id"]]


def test_tokens_are_counted_for_every_sdk_streamed_or_not(gateway):
    run = open_run(gateway)
    base = f"{gateway.proxy_url}/ai"
    with openai.OpenAI(base_url=f"{base}/v1", api_key=run["token"]) as client:
        assert client.chat.completions.create(**ASK).usage.total_tokens == 1200
        assert len(list(client.chat.completions.create(**ASK, stream=True))) == 3
        assert client.responses.create(model="x", input="Hi").output_text == "Hello"
        assert len(list(client.responses.create(model="x", input="Hi", stream=True))) == 3
    with anthropic.Anthropic(base_url=base, api_key=run["token"]) as client:
        assert client.messages.create(**ASK, max_tokens=9).usage.output_tokens == 200
        with client.messages.stream(**ASK, max_tokens=9) as stream:
            assert stream.get_final_text() == "Hello"
    agent = gateway.agent(run["token"])
    agent.post("/ai/v1beta/models/x:generateContent", json={})
    agent.post("/ai/v1beta/models/x:streamGenerateContent?alt=sse", json={"stream": True})

    eventually(lambda: view(gateway, run["id"])["tokens"]["total"] == 8 * 1200)
    assert view(gateway, run["id"])["cost"] == 0.032
    models = gateway.admin.get("/audit/metrics", params={"run_id": run["id"]}).json()["top_models"]
    assert {model["name"]: model["calls"] for model in models} == {"gpt-x": 4, "claude-x": 2, "gemini-x": 2}
    assert gateway.metric("gateway_model_tokens_total", kind="output") >= 8 * 200


def test_a_finished_run_takes_no_more_requests(gateway):
    run = open_run(gateway)
    finish(gateway, run)
    assert gateway.agent(run["token"]).get("/ai/v1/models").status_code == 401
    assert gateway.api(run["token"]).post("/runs").status_code == 401
    named = gateway.agent().get("/ai/v1/models", headers={"X-Gateway-Run": run["id"]})
    assert (named.status_code, named.json()["details"]["field"]) == (400, "X-Gateway-Run")
    assert finish(gateway, run).status_code == 404


def test_an_agent_touches_only_its_own_runs(gateway):
    run, sibling, stranger = open_run(gateway), open_run(gateway), token_of("stranger")
    assert finish(gateway, run, stranger).status_code == 404
    assert finish(gateway, run, sibling["token"]).status_code == 404
    assert gateway.api(stranger).post("/runs", json={"agent_id": "coder"}).status_code == 404
    assert gateway.agent(stranger).get("/ai/x", headers={"X-Gateway-Run": run["id"]}).status_code == 400
    assert (
        gateway.agent(sibling["token"]).get("/ai/x", headers={"X-Gateway-Run": run["id"]}).status_code == 400
    )
    assert view(gateway, run["id"])["actions_proposed"] == 0


def test_a_header_names_a_run_for_each_agent_that_sends_it(gateway, models):
    header = {"X-Gateway-Run": "nightly-42", "traceparent": f"00-{'7' * 32}-{'1' * 16}-01"}
    for token, requests in ((AGENT_TOKEN, 2), (token_of("stranger"), 1)):
        for _ in range(requests):
            gateway.agent(token).get("/ai/named", headers=header)
    eventually(lambda: listed(gateway, status="running").count("nightly-42") == 2)
    assert view(gateway, "nightly-42", agent_id="coder")["actions_executed"] == 2
    assert view(gateway, "nightly-42", agent_id="stranger")["trace_id"] == "7" * 32
    assert gateway.admin.post("/runs/nightly-42/finish").json()["details"]["field"] == "agent_id"

    finish(gateway, {"id": "nightly-42"})
    assert view(gateway, "nightly-42", agent_id="coder")["status"] == "completed"
    gateway.agent().get("/ai/named", headers=header)
    gateway.event(type="run.resumed", run_id="nightly-42")
    resumed = view(gateway, "nightly-42", agent_id="coder")
    assert (resumed["status"], resumed["actions_executed"]) == ("running", 3)
    assert listed(gateway, agent_id="coder").count("nightly-42") == 1


@pytest.mark.parametrize(
    ("opening", "field"),
    [
        ({"trace_id": "1" * 32 + "\n"}, "trace_id"),
        ({"trigger": {"type": "whim"}}, "trigger.type"),
        ({"timeout_seconds": 2 * 86400}, "timeout_seconds"),
        ({"budget": {"cost": -1}}, "budget.cost"),
    ],
)
def test_a_bad_opening_names_its_field(gateway, opening, field):
    reply = gateway.api(AGENT_TOKEN).post("/runs", json=opening)
    assert (reply.status_code, reply.json()["details"]["field"]) == (400, field)


def test_a_bad_run_name_is_refused(gateway, models):
    reply = gateway.agent().get("/ai/misnamed", headers={"X-Gateway-Run": "two words"})
    assert (reply.status_code, reply.json()["details"]["field"]) == (400, "X-Gateway-Run")
    assert models.seen_at("/misnamed") == []


def test_a_run_that_fails_after_a_refusal_says_so(gateway):
    denied, unlucky = open_run(gateway), open_run(gateway)
    gateway.agent(denied["token"]).delete("/ai/v1/files/1")
    ended = finish(gateway, denied, exit_code=1).json()
    assert ended["status"] == "policy_denied"
    assert [(each["code"], each["host"], each["count"]) for each in ended["refusals"]] == [
        ("POLICY_DENIED", "localhost", 1)
    ]
    assert finish(gateway, unlucky, error="Out of ideas").json()["status"] == "failed"


def test_concurrent_requests_cannot_overshoot_a_budget(gateway, models):
    run = open_run(gateway, token_of("thrifty"))
    agent = gateway.agent(run["token"])
    assert agent.delete("/ai/thrifty").json()["code"] == "POLICY_DENIED"  # costs nothing
    with ThreadPoolExecutor(12) as pool:
        answers = list(pool.map(lambda _: agent.get("/ai/thrifty"), range(12)))
    assert len(models.seen_at("/thrifty")) == 3
    refusals = [answer.json() for answer in answers if answer.status_code == 403]
    assert [refusal["code"] for refusal in refusals] == ["LIMIT_EXCEEDED"] * 9
    assert refusals[0]["details"] == {
        "per": "run",
        "measure": "requests",
        "limit": 3,
        "used": 3,
        "run_id": run["id"],
    }

    eventually(lambda: listed(gateway, status="limit_exceeded", agent_id="thrifty") == [run["id"]])
    assert finish(gateway, run, token_of("thrifty"), exit_code=3).json()["status"] == "limit_exceeded"
    found = view(gateway, run["id"])
    assert (found["status"], found["exit_code"], found["actions_denied"]) == ("limit_exceeded", 3, 10)
    assert len(gateway.events(type="run.finished", run_id=run["id"])) == 1


def test_a_run_cannot_leave_its_budget_by_opening_another(gateway):
    outer = open_run(gateway, budget={"tokens": 1000})
    inner = open_run(gateway, outer["token"])
    assert view(gateway, inner["id"])["parent_run_id"] == outer["id"]
    assert gateway.agent(inner["token"]).post("/ai/v1/messages", json=ASK).status_code == 200
    for run in (inner, outer):
        assert gateway.agent(run["token"]).get("/ai/x").json()["code"] == "LIMIT_EXCEEDED"
    finish(gateway, outer, outer["token"])
    assert gateway.agent(inner["token"]).get("/ai/x").status_code == 401
    eventually(lambda: view(gateway, inner["id"])["status"] == "cancelled")


def test_commands_open_show_and_finish_a_run(gateway):
    run = json.loads(gateway.cli("runs", "start", "--agent", "coder", "--max-cost", "2", "--json").stdout)
    gateway.agent(run["token"]).get("/ai/from-a-command")
    assert "failed" in gateway.cli("runs", "finish", run["id"], "--error", "Gave \x1b[2J up").stdout
    assert run["id"] in gateway.cli("runs", "list", "--status", "failed", "--since", "1h").stdout
    shown = gateway.cli("runs", "reconstruct", run["id"]).stdout
    assert "/from-a-command" in shown
    assert "Gave \\x1b[2J up" in shown


def test_budgets_and_runs_outlast_a_crash_and_a_restart(start_own_gateway, models):
    gateway = start_own_gateway(**settings(models, idle_timeout="1s"))
    run, brief = open_run(gateway, token_of("thrifty")), open_run(gateway, timeout_seconds=1)
    gateway.agent().get("/ai/x", headers={"X-Gateway-Run": "forgotten"})
    eventually(lambda: view(gateway, brief["id"])["status"] == "timeout")
    eventually(lambda: view(gateway, "forgotten").get("status") == "completed")

    def ask(token):
        return gateway.agent(token).post("/ai/v1/messages", json=ASK)

    assert [ask(token).status_code for token in [run["token"], token_of("monthly")] * 2] == [200] * 4
    eventually(lambda: len(gateway.events(type="action.completed", agent_id="monthly")) == 2)
    gateway.kill()
    gateway.start()
    assert [ask(token).status_code for token in (run["token"], token_of("monthly"))] == [200, 200]
    gateway.restart()
    assert ask(run["token"]).json()["details"]["used"] == 3
    refusal = ask(token_of("monthly"))
    assert (refusal.json()["details"]["used"], refusal.headers["x-should-retry"]) == (0.012, "false")
    assert refusal.json()["details"]["resets_at"].endswith("-01T00:00:00.000000Z")


def test_an_agent_that_deviates_from_its_baseline_is_noticed(start_own_gateway, models):
    services = {"ai": models.service(), "bank": models.service(url=f"{models.url}/bank")}
    gateway = start_own_gateway({"services": services, "anomalies": {"window": "1s", "min_history": 1}})
    gateway.agent().get("/ai/x")
    second = gateway.event(type="action.authorized")["timestamp"][:19]
    eventually(lambda: f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}" > second)
    gateway.agent().get("/bank/x")
    gateway.event(type="security.misuse_detected")
    (anomaly,) = json.loads(gateway.cli("audit", "anomalies", "--kind", "new_service", "--json").stdout)
    assert anomaly["explanation"] == "First use of bank"
    assert anomaly["evidence"]["event_ids"] == [gateway.event(type="action.authorized")["id"]]


def test_a_fleet_shares_runs_and_budgets(start_own_gateway, models, database):
    setup = settings(models)
    setup["config"] |= {
        "database": {"env": "DATABASE_URL"},
        "audit": {"pseudonym_key": {"env": "SHARED_KEY"}},
    }
    key = "shared-key-Yw2b8Qn5Tz1Lk7Vd3Rf9Hs6Jc4"
    setup["env"] |= {"DATABASE_URL": database.url, "GATEWAY_MASTER_KEY": key, "SHARED_KEY": key[::-1]}
    one, other = start_own_gateway(**setup), start_own_gateway(**setup)

    def ask(pod):
        return pod.agent(token_of("monthly")).post(
            "/ai/v1/messages", json=ASK, headers={"X-Gateway-Run": "job"}
        )

    assert [ask(pod).status_code for pod in (one, other, one)] == [200] * 3
    eventually(lambda: other.agent(token_of("monthly")).get("/ai/x").status_code == 403)
    assert ask(other).json()["details"]["used"] == 0.012
    eventually(lambda: view(other, "job").get("cost") == 0.012 and view(one, "job")["actions_denied"] == 1)
    assert len(one.events(type="run.*")) == 1
    whole = other.admin.get("/audit/forensic/runs/job").json()
    assert [action["sequence"] for action in whole["actions"]] == [1, 2, 3, 4]
    assert whole["run"]["capabilities_used"] == ["ai:write"]
    exported = one.cli("audit", "export", "--type", "action.authorized", "--run", "job")
    assert (len(exported.stdout.splitlines()), "--log" in exported.stderr) == (3, True)
    report = one.admin.get("/audit/reports/agent-activity").json()
    assert (report["figures"][-1]["value"], len(report["checkpoints"])) == (0.012, 2)
