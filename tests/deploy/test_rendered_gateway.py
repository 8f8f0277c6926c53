"""The real gateway, started with the chart's own config, arguments and environment."""

import json
import re
import subprocess

import httpx
import pytest
from cryptography import x509
from prometheus_client.parser import text_string_to_metric_families

from tests.support.chart import CHART, LocalPod, Release, container_of, tool
from tests.support.gateway import API_SECRET, COMMAND, ROOT
from tests.support.waiting import eventually
from tools.reference.metrics import page as metrics_page

METRIC = re.compile(r"\b(?:gateway|process)_[a-z_]+(?=\{)")


@pytest.fixture(scope="module")
def install(tmp_path_factory, upstream):
    pods = []

    def install(values, **secrets):
        service = upstream.service(ca_file="/etc/gateway/credentials/UPSTREAM_CA")
        deny = {"name": "no-deletes", "match": {"method": "DELETE"}, "decision": "deny"}
        release = Release(
            {
                "credentials": {"existingSecret": "api-keys"},
                "agent": {"noProxy": []},
                "config": {"services": {"openai": service}},
                "policies": {"mine": {"rules": [deny]}},
                **values,
            }
        )
        release.add_secret("api-keys", API_SECRET=API_SECRET, UPSTREAM_CA=upstream.ca_file.read_text())
        for name, data in secrets.items():
            release.add_secret(name, **data)
        pods.append(LocalPod(release, release.pod("StatefulSet"), tmp_path_factory.mktemp("pod")))
        pods[-1].start_gateway()
        return pods[-1]

    yield install
    for pod in pods:
        pod.process.kill()
        pod.process.wait()


@pytest.fixture(scope="module")
def sidecar(install):
    return install({})


@pytest.fixture(scope="module")
def separate(install, postgres):
    values = {"layout": "separate", "tls": {"enabled": True}, "database": {"existingSecret": "database"}}
    return install(values, database={"url": postgres.new_database().url})


@pytest.fixture(scope="module")
def separate_agent(separate, tmp_path_factory):
    release = separate.release
    agent = LocalPod(release, release.pod("Deployment"), tmp_path_factory.mktemp("agent"), separate.ports)
    agent.run("gateway-trust")
    return agent


def get(url, **params):
    return httpx.get(url, params=params, trust_env=False, verify=False, timeout=30)


@pytest.mark.parametrize("layout", ["sidecar", "separate"])
def test_it_passes_its_probes_and_the_images_health_check(request, layout):
    pod = request.getfixturevalue(layout)
    container = container_of(pod.pod, "gateway")
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        asked = container[probe]["httpGet"]
        assert get(f"http://127.0.0.1:{pod.ports[asked['port']]}{asked['path']}").status_code == 200
    dockerfile = (ROOT / "Dockerfile").read_text()
    _, *health_check = json.loads(re.search(r"HEALTHCHECK .* CMD (.*)", dockerfile)[1])
    config = re.search(r"GATEWAY_CONFIG=\S+", dockerfile)[0]
    assert pod.run("gateway", "env", config, *COMMAND, *health_check) == "ready\n"
    assert "admin" in pod.run("gateway", "env", config, *COMMAND, "whoami")


@pytest.mark.parametrize("agent_pod", ["sidecar", "separate_agent"])
def test_an_unchanged_client_in_the_agents_container_calls_an_api(request, agent_pod, upstream):
    pod = request.getfixturevalue(agent_pod)
    # curl has no variable for the certificate of an https proxy.
    curl = ("curl", "--silent", "--show-error", "--proxy-cacert", "/etc/gateway/public/bundle.pem")
    assert json.loads(pod.run("agent", *curl, f"{upstream.url}/{agent_pod}")) == {"ok": True}
    assert upstream.seen_at(f"/{agent_pod}")[0].header("Authorization") == f"Bearer {API_SECRET}"
    assert "no-deletes" in pod.run("agent", *curl, "-X", "DELETE", f"{upstream.url}/{agent_pod}")
    assert API_SECRET not in pod.run("agent", "env")


def test_the_certificate_between_pods_names_the_service(separate):
    pem = separate.release.data("Secret", "coder-gateway-keys")["tls.crt"]
    names = x509.load_pem_x509_certificate(pem.encode()).extensions.get_extension_for_class(
        x509.SubjectAlternativeName
    )
    assert "coder-gateway.agents.svc" in names.value.get_values_for_type(x509.DNSName)


def test_alerts_fire_when_they_should():
    tool("promtool", "test", "rules", ROOT / "tests" / "deploy" / "alert_cases.yaml")
    rules = re.findall(r"alert: (\w+)", (CHART / "files" / "alerts.yaml").read_text())
    assert [name for name in rules if name not in (ROOT / "tests/deploy/alert_cases.yaml").read_text()] == []


def test_the_docs_list_every_metric_with_its_type_and_labels(separate, separate_agent, upstream):
    separate_agent.run(
        "agent", "curl", "-s", "--proxy-cacert", "/etc/gateway/public/bundle.pem", upstream.url
    )
    exposed = get(f"{separate.urls['metrics']}/metrics").text
    rows = re.findall(r"^\| `(gateway_\w+)` \| (\w+) \|(.*?)\|", metrics_page(), re.MULTILINE)

    assert {(name, type) for name, type, _ in rows} == set(re.findall(r"# TYPE (gateway_\w+) (\w+)", exposed))
    labels = {name: set(re.findall(r"\w+", written)) for name, _, written in rows}
    for family in text_string_to_metric_families(exposed):
        for sample in family.samples if family.name.startswith("gateway_") else ():
            assert labels.get(sample.name, labels.get(family.name)) == sample.labels.keys() - {"le"}, sample


@pytest.fixture(scope="module", autouse=True)
def prometheus(separate, tmp_path_factory):
    """Started first, so that the other tests run during the 5 s before its first scrape."""
    tmp_path = tmp_path_factory.mktemp("prometheus")
    job = {"job_name": "gateway", "static_configs": [{"targets": [f"127.0.0.1:{separate.ports[9464]}"]}]}
    config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))
    log_file = tmp_path / "prometheus.log"
    with log_file.open("w") as log:
        command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        process = subprocess.Popen([*command, "--web.listen-address=127.0.0.1:0"], cwd=tmp_path, stderr=log)
    try:
        listening = eventually(lambda: re.search(r'"Listening on".* address=(\S+)', log_file.read_text()), 60)
        yield f"http://{listening[1]}/api/v1"
    finally:
        process.kill()
        process.wait()


def test_prometheus_scrapes_it_and_every_query_names_metrics_that_exist(separate, prometheus):
    exposed = get(f"{separate.urls['metrics']}/metrics").text
    tool("promtool", "check", "metrics", input=exposed)

    def scraped():
        reply = get(f"{prometheus}/metadata")
        return reply.is_success and reply.json()["data"]

    names = {
        family + suffix
        for family, (about, *_) in eventually(scraped, 60).items()
        for suffix in (("_bucket", "_sum", "_count") if about["type"] == "histogram" else ("",))
    }
    names |= {f"{name}_total" for name in names if f"# TYPE {name}_total counter" in exposed}
    dashboard = json.loads((CHART / "files" / "dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    for text in (*queries, (CHART / "files" / "alerts.yaml").read_text()):
        assert set() < set(METRIC.findall(text)) <= names
    for query in queries:
        asked = query.replace("$job", "gateway").replace("$__rate_interval", "1m")
        assert get(f"{prometheus}/query", query=asked).json()["status"] == "success"
    assert eventually(lambda: get(f"{prometheus}/query", query="gateway_ready == 1").json()["data"]["result"])
