"""What the chart renders."""

import json
import re
import shutil

import kubernetes_validate
import msgspec
import pytest
import yaml

from gateway.cli.launch.variables import GatewayAccess, changes_for
from gateway.config.agent_setup import agent_setup
from gateway.config.catalogue import entry_names
from gateway.config.documents import parse_document
from gateway.config.settings import Settings
from tests.support.catalogue import service_for_entry
from tests.support.chart import CHART, Release, container_of, example, helm, tool
from tests.support.gateway import ROOT

LAYOUTS = {"default": {}, "sidecar": example("sidecar"), "fleet": example("fleet")}
OPERATOR_KINDS = ("PodMonitor", "PrometheusRule")  # Kubernetes has no schema for these

GUIDE = (ROOT / "docs" / "guides" / "kubernetes.md").read_text()
OWN_JOB = re.search(r"# templates/job.yaml\n(.*?)```", GUIDE, re.DOTALL)[1]


@pytest.fixture(scope="module")
def releases():
    return {name: Release(values) for name, values in LAYOUTS.items()}


def validate(release):
    for each in release.objects:
        if each["kind"] not in OPERATOR_KINDS:
            kubernetes_validate.validate(each, "1.37", strict=True)


def selects(selector, pod):
    return selector.get("matchLabels", selector).items() <= pod["metadata"]["labels"].items()


def test_the_dockerfile_passes_hadolint_and_copies_only_what_exists():
    tool("hadolint", ROOT / "Dockerfile")
    lines = [line.split() for line in (ROOT / "Dockerfile").read_text().splitlines()]
    copied = {
        name for words in lines if words[:1] == ["COPY"] and "--" not in words[1] for name in words[1:-1]
    }
    let_in = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    assert copied == let_in
    assert [name for name in copied if not (ROOT / name).exists()] == []


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_lints_and_fits_the_kubernetes_schemas(releases, layout):
    helm("lint", "--strict", CHART, values=LAYOUTS[layout])
    validate(releases[layout])


@pytest.mark.parametrize(("layout", "kind"), [("sidecar", "StatefulSet"), ("fleet", "Deployment")])
def test_the_agent_gets_its_token_and_the_certificates_and_nothing_else(releases, layout, kind):
    pod = releases[layout].pod(kind)
    agent = container_of(pod, "agent")
    assert [mount["name"] for mount in agent["volumeMounts"]] == ["gateway-public"]
    assert [each["valueFrom"] for each in agent["env"] if "valueFrom" in each] == [
        {"secretKeyRef": {"name": "coder-gateway-agent", "key": "token"}}
    ]
    assert "envFrom" not in agent
    assert pod["spec"]["automountServiceAccountToken"] is False


@pytest.mark.parametrize(("layout", "kind"), [("sidecar", "StatefulSet"), ("fleet", "Deployment")])
def test_containers_are_restricted_and_run_as_different_users(releases, layout, kind):
    spec = releases[layout].pod(kind)["spec"]
    contexts = [container["securityContext"] for container in spec["initContainers"] + spec["containers"]]
    restricted = {
        "runAsNonRoot": True,
        "allowPrivilegeEscalation": False,
        "capabilities": {"drop": ["ALL"]},
        "seccompProfile": {"type": "RuntimeDefault"},
    }
    assert all(context | restricted == context for context in contexts)
    assert [context["runAsUser"] for context in contexts] == [10001, 10002]


def test_the_sidecar_is_native_and_has_a_volume_for_each_pod(releases):
    stateful_set = releases["sidecar"].find("StatefulSet")["spec"]
    (sidecar,) = stateful_set["template"]["spec"]["initContainers"]
    assert (sidecar["restartPolicy"], sidecar["startupProbe"]["httpGet"]["path"]) == ("Always", "/readyz")
    assert [claim["metadata"]["name"] for claim in stateful_set["volumeClaimTemplates"]] == ["gateway-data"]


OTHER_SERVICES = """
    s3: {url: "https://s3.amazonaws.com", auth: {type: aws_sigv4}}
    gpt: {url: "https://api.openai.com/v1", auth: {type: bearer, secret: {file: /key}}}
    claude: {url: "https://api.anthropic.com/", auth: {type: header, name: x-api-key}}
    claude2: {url: "https://api.anthropic.com", auth: {type: header, name: x-api-key}}
    forge:
      url: https://forge.test
      auth: {type: none}
      hosts: [a.forge.test, {host: b.forge.test, auth: {type: bearer, secret: {env: FORGE_TOKEN}}}]
"""
CHANGED_ENTRIES = """
    llm: {use: openai, url: "https://llm.test/openai/v1/", auth: {secret: {env: LLM_KEY}}}
    hub: {use: github, auth: {type: github_app, app_id: 1, installation_id: 2, secret: {env: APP_KEY}}}
    gemini: {use: gemini, base_url_env: {OWN_URL: /v1beta}, placeholder_env: [OWN_KEY]}
"""


@pytest.mark.parametrize(
    "services",
    [
        {name: service_for_entry(name) for name in entry_names()},
        yaml.safe_load(OTHER_SERVICES),
        yaml.safe_load(CHANGED_ENTRIES),
    ],
)
def test_the_agent_gets_the_variables_that_gateway_run_sets(services):
    release = Release({"config": {"services": services}})
    settings = parse_document(
        CHART, release.data("ConfigMap", "coder-gateway-config")["gateway.yaml"], Settings
    )
    access = GatewayAccess(
        "http://127.0.0.1:8080", "/etc/gateway/public/bundle.pem", agent_setup(settings.value)
    )
    rendered = {
        each["name"]: each.get("value", "TOKEN").replace("$(GATEWAY_TOKEN)", "TOKEN")
        for each in container_of(release.pod("StatefulSet"), "agent")["env"]
    }
    # The chart mounts no placeholder files.
    assert rendered == changes_for("agent", "TOKEN", access, None, {}, files={}).added


@pytest.mark.parametrize(
    ("change", "restarts"),
    [
        ({"admin": {"expose": False}}, True),
        ({"config": {"fleet": {"max_staleness": "5s"}}}, True),
        ({"config": {"notifications": {"smtp": {"password": {"env": "NEW_VARIABLE"}}}}}, True),
        ({"config": {"approvals": {"hold": "5s"}}, "policies": {"more": {"rules": []}}}, False),
    ],
)
def test_an_upgrade_restarts_the_gateways_only_if_a_reload_will_not_do(releases, change, restarts):
    values = LAYOUTS["fleet"] | change | {"config": LAYOUTS["fleet"]["config"] | change.get("config", {})}
    assert (Release(values).pod("StatefulSet") != releases["fleet"].pod("StatefulSet")) == restarts


def test_a_gateway_in_its_own_pod_is_not_restarted_for_being_unready(releases):
    container = container_of(releases["fleet"].pod("StatefulSet"), "gateway")
    assert container["startupProbe"]["httpGet"] == container["livenessProbe"]["httpGet"]


def test_the_schema_knows_every_section_of_the_config():
    schema = json.loads((CHART / "values.schema.json").read_text())["properties"]["config"]["properties"]
    set_by_the_chart = {"data_dir", "policies", "ca", "database"}
    assert set(schema) == {field.name for field in msgspec.structs.fields(Settings)} - set_by_the_chart


def test_rules_are_the_packs_of_the_services_and_the_users_own(releases):
    assert list(releases["sidecar"].data("ConfigMap", "coder-gateway-policies")) == ["team.yaml"]
    by_hand = {"url": "https://api.test", "auth": {"type": "none"}}
    services = {"github": by_hand, "gemini": by_hand, "stripe": {"use": "stripe"}}
    rules = Release({"config": {"services": services}}).data("ConfigMap", "coder-gateway-policies")
    assert rules == {"github.yaml": (ROOT / "policies" / "github.yaml").read_text()}

    bare = Release({"config": {"services": services}, "packs": False})
    config = yaml.safe_load(bare.data("ConfigMap", "coder-gateway-config")["gateway.yaml"])
    assert config["services"] == services | {"stripe": {"use": "stripe", "pack": "none"}}


def test_in_the_separate_layout_agents_reach_only_the_gateway_and_dns(releases):
    release = releases["fleet"]
    agent, gateway = release.pod("Deployment"), release.pod("StatefulSet")
    policy = release.find("NetworkPolicy", "coder-gateway-agent")["spec"]
    assert selects(policy["podSelector"], agent) and not selects(policy["podSelector"], gateway)
    to_gateway, to_dns = policy["egress"]
    assert selects(to_gateway["to"][0]["podSelector"], gateway)
    assert [port["port"] for port in to_gateway["ports"] + to_dns["ports"]] == [8080, 53, 53]
    for kind, name in (("Service", "coder-gateway"), ("PodMonitor", None)):
        selector = release.find(kind, name)["spec"]["selector"]
        assert selects(selector, gateway) and not selects(selector, agent)


def test_a_release_alerts_for_its_own_gateways_only(releases):
    (group,) = releases["fleet"].find("PrometheusRule")["spec"]["groups"]
    assert all('job="agents/coder-gateway"' in rule["expr"] for rule in group["rules"])


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"layuot": "separate"}, "layuot"),
        ({"agent": {"runAsUser": 10001}}, "runAsUser"),
        (
            {
                "config": {
                    "services": {"a": {"url": "https://a.test", "auth": {"type": "bearer", "secret": "x"}}}
                }
            },
            "secret",
        ),
        ({"layout": "separate", "gateway": {"replicas": 2}}, "Set database.existingSecret"),
        ({"tls": {"enabled": True}}, "is for layout=separate"),
        ({"ports": {"admin": 8080}}, "must differ"),
        ({"agent": {"ports": [{"containerPort": 8080}]}}, "is the gateway's too"),
        ({"agent": {"volumeMounts": [{"name": "gateway-data", "mountPath": "/x"}]}}, "must not mount"),
        (
            {
                "credentials": {"existingSecret": "keys"},
                "agent": {"envFrom": [{"secretRef": {"name": "keys"}}]},
            },
            "must not get the Secret",
        ),
        (
            {
                "layout": "separate",
                "tls": {"enabled": True, "existingSecret": "tls"},
                "agent": {
                    "volumes": [{"name": "a", "projected": {"sources": [{"secret": {"name": "tls"}}]}}]
                },
            },
            "must not get the Secret",
        ),
    ],
)
def test_values_that_would_not_work_are_refused(values, said):
    done = helm("template", CHART, values=values, check=False)
    assert done.returncode != 0
    assert said in done.stderr


def test_the_job_in_the_docs_gets_the_sidecar_from_named_templates(tmp_path):
    shutil.copytree(CHART, tmp_path / "charts" / "credential-gateway")
    dependency = {"name": "credential-gateway", "version": "*"}
    chart = {"apiVersion": "v2", "name": "mine", "version": "1.0.0", "dependencies": [dependency]}
    (tmp_path / "Chart.yaml").write_text(json.dumps(chart))
    (tmp_path / "templates").mkdir()
    (tmp_path / "templates" / "job.yaml").write_text(OWN_JOB)
    values = {"agent": {"deploy": False}}

    refused = helm("template", tmp_path, values={"credential-gateway": values}, check=False)
    assert "The log would be lost with the pod" in refused.stderr

    release = Release(
        {"credential-gateway": values | {"persistence": {"existingClaim": "log"}}}, chart=tmp_path
    )
    validate(release)
    pod = release.pod("Job")
    mounted = {mount["name"] for mount in container_of(pod, "gateway")["volumeMounts"]}
    assert mounted == {volume["name"] for volume in pod["spec"]["volumes"]}
    assert "StatefulSet" not in release.text


def test_keys_survive_an_upgrade(releases, start_upstream, tmp_path):
    """Helm looks the Secrets up in a stand-in for the API server, which holds those of the first install."""
    installed = releases["fleet"]
    cluster = start_upstream(tls=False)
    replies = {
        "/version": {"major": "1", "minor": "37", "gitVersion": "v1.37.0"},
        "/api": {"kind": "APIVersions", "versions": ["v1"]},
        "/apis": {"kind": "APIGroupList", "groups": []},
        "/api/v1": {
            "kind": "APIResourceList",
            "groupVersion": "v1",
            "resources": [{"name": "secrets", "kind": "Secret", "namespaced": True, "verbs": ["get"]}],
        },
    }
    names = ("coder-gateway-keys", "coder-gateway-agent")
    replies |= {f"/api/v1/namespaces/agents/secrets/{name}": installed.find("Secret", name) for name in names}
    for path, reply in replies.items():
        cluster.on(path)(lambda exchange, reply=reply: exchange.reply(200, reply))

    chart = shutil.copytree(CHART, tmp_path / "chart")
    for template in set((chart / "templates").glob("*.yaml")) - {chart / "templates" / "keys.yaml"}:
        template.unlink()  # the stand-in knows no kind but Secret

    options = ("--is-upgrade", "--dry-run=server", "--disable-openapi-validation")
    upgraded = Release(LAYOUTS["fleet"], *options, f"--kube-apiserver={cluster.url}", chart=chart)

    for name in names:
        assert upgraded.data("Secret", name) == installed.data("Secret", name)
        assert (
            releases["sidecar"]
            .data("Secret", name)
            .items()
            .isdisjoint(installed.data("Secret", name).items())
        )
