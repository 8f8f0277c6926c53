"""Facts that are read from a running gateway, as its users see it."""

import re
import subprocess
from collections import defaultdict

from prometheus_client.parser import text_string_to_metric_families

from tests.released.openapi import routes_in
from tests.support.gateway import ADMIN_KEY, AGENT_TOKEN, COMMAND, clean_environment
from tests.support.people import ok

# Any HTTP server or client sends these.
USUAL_HEADERS = {
    *("accept", "accept-encoding", "connection", "content-length", "content-type", "date", "host"),
    *("server", "transfer-encoding", "user-agent"),
}
SDK_SERVICES = {
    "openai": {"url": "https://api.openai.com", "auth": {"type": "bearer"}},
    "anthropic": {"url": "https://api.anthropic.com", "auth": {"type": "bearer"}},
    "aws": {"url": "https://aws.example.com", "auth": {"type": "aws_sigv4"}},
}


def routes(gateway):
    facts = routes_in(ok(gateway.admin.get("/openapi.json")))
    undescribed = {
        "admin": (gateway.admin_url, ("/", "/console/", "/openapi.json", "/.well-known/jwks.json")),
        "metrics": (gateway.metrics_url, ("/healthz", "/metrics", "/readyz")),
    }
    for port, (url, paths) in undescribed.items():
        for path in paths:
            status = gateway.client().get(url + path, follow_redirects=True).status_code
            facts[f"GET {path} on the {port} port"] = {str(status)}
    return facts


def schemas(gateway):
    """Generated clients name their classes after these. The fields show that a name still means the same."""
    named = ok(gateway.admin.get("/openapi.json"))["components"]["schemas"]
    return {name: set(schema.get("properties", ())) for name, schema in named.items()}


def headers(gateway, upstream):
    """Gives the headers that the gateway sends, by occasion, and those that it acts on."""
    agent, stranger = gateway.agent(), gateway.agent(None)
    agent.get("/api/once")
    sent = {
        "a relayed reply": agent.get("/api/items").headers,
        "a refusal on the proxy port": agent.get("/no-such-service").headers,
        "a pending approval": agent.post("/api/pending").headers,
        "a rate limit's refusal": agent.get("/api/once").headers,
        "a challenge on the proxy port": stranger.get("/api/items").headers,
        "a challenge to a proxy's client": gateway.tunnel(None).get(_plain(upstream.url)).headers,
        "a reply of the admin API": gateway.admin.get("/me").headers,
        "a challenge of the admin API": gateway.api(None).get("/me").headers,
        "a download": gateway.admin.get("/audit/export?type=system.started").headers,
        "a webhook": dict(upstream.seen_at("/hook")[-1].headers),
    }
    facts = {
        f"sent with {occasion}": set(map(str.lower, each)) - USUAL_HEADERS for occasion, each in sent.items()
    }
    facts["read for an agent's token"] = {
        name
        for name in ("authorization", "x-api-key", "api-key", "x-goog-api-key", "proxy-authorization")
        if stranger.get("/api/items", headers={name: _as_token(name)}).is_success
    }
    return facts | {"read into the record": _recorded_headers(gateway), "of a session": _session(gateway)}


def _plain(url):
    return url.replace("https:", "http:")


def _as_token(header):
    return f"Bearer {AGENT_TOKEN}" if header.endswith("authorization") else AGENT_TOKEN


def _recorded_headers(gateway):
    trace_id = "4bf92f3577b34da6a3ce929d0e0e4736"
    given = {"x-gateway-run": "named-run", "traceparent": f"00-{trace_id}-00f067aa0ba902b7-01"}
    request_id = gateway.agent().get("/api/items", headers=given).headers.get("X-Gateway-Request-Id", "none")
    recorded = {
        event.get(field)
        for event in gateway.events(request_id=request_id)
        for field in ("run_id", "trace_id")
    }
    return {
        name
        for name, value in (("x-gateway-run", "named-run"), ("traceparent", trace_id))
        if value in recorded
    }


def _session(gateway):
    browser = gateway.api(None)
    token = ok(browser.post("/session", json={"key": ADMIN_KEY}))["csrf_token"]
    cookies = {f"cookie {name}" for name in browser.cookies}
    signed_out = browser.delete("/session", headers={"x-csrf-token": token}).is_success
    return cookies | ({"x-csrf-token"} if signed_out else set())


def events(gateway):
    """Each type in the log, with its category and the keys of its metadata."""
    facts = defaultdict(set)
    for event in ok(gateway.admin.get("/audit/export?format=json")):
        facts[event["type"]] |= {f"category={event['category']}", *event.get("metadata", ())}
    return facts


def metrics(gateway):
    exposed = gateway.client().get(f"{gateway.metrics_url}/metrics").text
    facts = {name: {f"type={kind}"} for name, kind in re.findall(r"# TYPE (gateway_\w+) (\w+)", exposed)}
    for family in text_string_to_metric_families(exposed):
        for sample in family.samples if family.name.startswith("gateway_") else ():
            facts[sample.name if sample.name in facts else family.name] |= sample.labels.keys() - {"le"}
    return facts


def variables(gateway, source, empty_folder):
    """Those that a command sets for an agent, and those whose effect shows that they were read."""

    def run(*arguments, **given):
        env = clean_environment(**source.env, HOME=str(empty_folder), GATEWAY_URL=gateway.admin_url, **given)
        done = subprocess.run(
            [*COMMAND, *arguments], env=env, cwd=empty_folder, capture_output=True, text=True
        )
        return done.stdout if done.returncode == 0 else ""

    cache = empty_folder / "cache"
    in_run = run("run", "--", "env", GATEWAY_TOKEN=AGENT_TOKEN, XDG_CACHE_HOME=str(cache))
    # No gateway serves this config: `env` only reads it, and prints the variables.
    for_sdks = gateway.write("sdks.yaml", {**gateway.config, "services": SDK_SERVICES})
    in_shell = gateway.cli("env", "-c", for_sdks).stdout
    was_read = {
        "GATEWAY_TOKEN": in_run,
        "GATEWAY_URL": in_run,
        "XDG_CACHE_HOME": str(cache) in in_run,
        "GATEWAY_KEY": run("whoami", GATEWAY_KEY=ADMIN_KEY),
        "GATEWAY_ADMIN_KEY": run("whoami", GATEWAY_ADMIN_KEY=ADMIN_KEY),
        # A fleet's member makes no master key of its own.
        "GATEWAY_MASTER_KEY": gateway.events(type="credential.stored"),
    }
    # These come from the test's own set-up, but for LC_CTYPE, which Python sets when the locale is C.
    incidental = {*clean_environment(), "API_SECRET", "HOME", "GATEWAY_URL", "XDG_CACHE_HOME", "LC_CTYPE"}
    facts = defaultdict(set)
    for trait, names in (
        ("read", [name for name, effect in was_read.items() if effect]),
        ("set by run", set(re.findall(r"^(\w+)=", in_run, re.MULTILINE)) - incidental),
        ("set by env", re.findall(r"^export (\w+)=", in_shell, re.MULTILINE)),
    ):
        for name in names:
            facts[name].add(trait)
    return facts
