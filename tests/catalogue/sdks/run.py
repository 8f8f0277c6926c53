"""Proves the catalogue's entries with their SDKs: `python -m tests.catalogue.sdks.run [ENTRY...]`.

Each SDK makes one call twice, with its own default host. The first time it has the key, and the second time
the environment that `gateway env` prints. Both calls end at one mock. `comparison` says what must be equal.

All of it runs in a network namespace that has loopback only, where a hosts file leads the APIs' names to the
mock. `make catalogue` installs the SDKs in $CATALOGUE_VENV.

To prove an entry, add one everyday call to `calls.py`, and pin its SDK in `requirements.txt` or `npm.txt`. A
model call or a search must also be metered, and be refused once a budget on cost is spent. The check fails if
an entry that is marked `proven` has no proof that passes.
"""

import contextlib
import hashlib
import json
import os
import socket
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from gateway.config import catalogue
from gateway.config.loading import load_settings
from gateway.config.network_environment import CA_VARIABLES
from tests.catalogue.sdks.calls import PROOFS
from tests.catalogue.sdks.comparison import SIGV4, carries, differences
from tests.support.catalogue import service_for_entry
from tests.support.gateway import ROOT, Gateway, clean_environment
from tests.support.upstream import Upstream
from tests.support.waiting import eventually

SDKS = Path(os.environ.get("CATALOGUE_VENV", ROOT / ".venv-catalogue")).resolve()
TOKEN_PATH = "/token"
INSIDE = "--in-namespace"
REPLY = {
    "ok": True,
    "id": "one",
    "model": "a-model",
    "usage": {"prompt_tokens": 3, "completion_tokens": 2, "total_tokens": 5},
}


class Worker:
    """The SDKs, in one environment."""

    def __init__(self, environment, mock, home):
        home.mkdir()  # its own, so that neither run finds what the other has cached
        # The seed fixes the order of a set that an SDK writes into a header.
        self.environment, self._mock = {**environment, "HOME": str(home), "PYTHONHASHSEED": "0"}, mock
        self._process = subprocess.Popen(
            [SDKS / "bin/python", "-m", "tests.catalogue.sdks.worker"],
            env=self.environment,
            cwd=home,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def call(self, entry):
        """Gives how the call ended, its message, and the requests that reached the mock."""
        before = len(self._mock.seen)
        print(entry, file=self._process.stdin, flush=True)
        ending, message = json.loads(self._process.stdout.readline())
        return ending, message, self._mock.seen[before:]

    def close(self):
        self._process.communicate()


def made_up(name):
    return hashlib.sha256(name.encode()).hexdigest()[:40]


def keys_of(entry):
    """Gives a made-up key for each of the entry's secrets, by its first variable."""
    shape = catalogue.load_entry(entry).service.get("placeholder", "{token}")
    firsts = (variables[0] for variables in catalogue.secret_variables(catalogue.written_service(entry)))
    return {name: shape.format(token=made_up(name)) for name in firsts}


def service_of(proof):
    # A write that would wait for a person is refused, so that the proof fails at once.
    default = {"write": "allow" if proof.asks else "deny"}
    return {**service_for_entry(proof.entry), "default": default, **proof.service}


def lead_to_loopback(services, further_hosts, folder):
    """Has the services' hosts and these resolve to loopback, and gives their names."""
    config = folder / "hosts.yaml"
    config.write_text(json.dumps({"services": services}))
    names = {"localhost", *further_hosts}
    for service in load_settings(config).value.services.values():
        names |= {auth.token_endpoint.origin.host for auth in service.auths if auth.token_endpoint}
        names |= {service.url.origin.host, *(str(each.host) for each in service.host_entries)}
    names = sorted(name for name in names if "*" not in name)
    (folder / "hosts").write_text("".join(f"127.0.0.1 {name}\n" for name in names))
    subprocess.run(["mount", "--bind", folder / "hosts", "/etc/hosts"], check=True)
    return names


def faults_of(proof, direct, agent, gateway):
    ending, message, sent = direct.call(proof.entry)
    if not sent:
        return [f"called directly, the SDK reached none of the entry's hosts: {ending} {message}"]
    for variable, key in keys_of(proof.entry).items():
        if not any(carries(request, key) for request in sent):
            return [f"called directly, the SDK did not send the key in {variable}"]
        if any(key in value for value in agent.environment.values()):
            return [f"the agent was given the key in {variable}"]
    other_ending, message, relayed = agent.call(proof.entry)
    signed = [request for request in relayed if SIGV4.fullmatch(request.header("Authorization") or "")]
    if not all(carries(request, key) for request in signed for key in keys_of(proof.entry).values()):
        return ["through the gateway, the signature is wrong"]
    # The gateway asks for an OAuth token in its own words, so only the calls that use one are compared.
    sent, relayed = ([each for each in run if each.path != TOKEN_PATH] for run in (sent, relayed))
    faults = differences(sent, relayed, proof.varying, proof.key_forms)
    if other_ending != ending or not relayed:
        faults.append(f"the call ended with {ending} directly, and with {other_ending} {message}")
    return faults or record_faults(proof, gateway, len(sent)) or budget_faults(proof, gateway, sent[-1])


def record_faults(proof, gateway, count):
    def completed():
        events = gateway.events(service=proof.entry, type="action.completed")
        return [event["metadata"] for event in events] if len(events) == count else None

    records = eventually(completed)
    if proof.metered and not any(record.get("usage") for record in records):
        return ["the call was not metered"]
    ways_in = {e["metadata"]["via"] for e in gateway.events(service=proof.entry, type="action.authorized")}
    base_urls = catalogue.load_entry(proof.entry).service.get("base_url_env", {})
    if base_urls.keys() - proof.variables.keys() and "base_url" not in ways_in:
        return ["the SDK did not follow the entry's base URL variable"]
    return []


def budget_faults(proof, gateway, request):
    """Repeats the SDK's request as an agent whose budget on cost allows one call."""
    if not proof.metered:
        return []
    client = gateway.agent(made_up(f"thrifty-{proof.entry}"))
    headers = {"Content-Type": request.header("Content-Type") or "application/octet-stream"}
    first, second = (
        client.request(request.method, f"/{proof.entry}{request.path}", content=request.body, headers=headers)
        for _ in range(2)
    )
    if first.status_code != 200 or second.json().get("code") != "LIMIT_EXCEEDED":
        return [f"under a budget for one call, two got {first.text} and {second.text}"]
    return []


def give_token(exchange, keys):
    """Answers with an access token that depends on the keys in the request, so a missing one shows."""
    token = made_up(" ".join(sorted(key for key in keys if carries(exchange.seen, key))))
    exchange.reply(200, {"access_token": token, "token_type": "Bearer", "expires_in": 3600})


def config_of(proofs, services, ca_file):
    """Gives the gateway's config, and the variables that hold its agents' tokens."""
    names = ["coder", *(f"thrifty-{proof.entry}" for proof in proofs if proof.metered)]
    variables = {name: f"TOKEN_{number}" for number, name in enumerate(names)}
    config = {
        "services": {name: {**service, "ca_file": str(ca_file)} for name, service in services.items()},
        "agents": {
            name: {"owner": "alice", "token": {"env": variable}, "capabilities": ["*"]}
            for name, variable in variables.items()
        },
        "runs": {"budgets": [{"agent": "thrifty-*", "per": "month", "cost": 0.000001}]},
        "network": {"allow_private": ["127.0.0.1/32"]},
    }
    return config, {variable: made_up(name) for name, variable in variables.items()}


def compare(proofs, folder):
    """Yields each proof with its faults."""
    services = {proof.entry: service_of(proof) for proof in proofs}
    keys = {name: key for proof in proofs for name, key in keys_of(proof.entry).items()}
    variables = {name: value for proof in proofs for name, value in proof.variables.items()}
    with contextlib.ExitStack() as stack:
        hosts = lead_to_loopback(services, [host for proof in proofs for host in proof.hosts], folder)
        mock = Upstream(folder, names=hosts, port=443)
        stack.callback(mock.close)
        mock.on(TOKEN_PATH)(partial(give_token, keys=set(keys.values())))
        mock.on("/*")(lambda exchange: exchange.reply(200, REPLY))
        config, tokens = config_of(proofs, services, mock.ca_file)
        gateway = Gateway(folder, config, env=keys | tokens).start()
        stack.callback(gateway.stop)

        users = clean_environment(HOME=str(folder), **keys, **variables)
        printed = gateway.cli("env", "--agent", "coder", "--json", env=users)
        assert printed.returncode == 0, printed.stderr
        changes = json.loads(printed.stdout)
        agents = {name: value for name, value in users.items() if name not in changes["unset"]} | changes[
            "set"
        ]
        direct = Worker(users | dict.fromkeys(CA_VARIABLES, str(mock.ca_file)), mock, folder / "user")
        stack.callback(direct.close)
        agent = Worker(agents, mock, folder / "agent")
        stack.callback(agent.close)
        for proof in proofs:
            yield proof, faults_of(proof, direct, agent, gateway)


def main(chosen):
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "This must not run with a network."
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    names = chosen or catalogue.entry_names()
    passed, failed = {}, []
    with tempfile.TemporaryDirectory() as folder:
        for proof, faults in compare([PROOFS[name] for name in names if name in PROOFS], Path(folder)):
            print(f"{'FAILED' if faults else 'equal '} {proof.entry} with {proof.sdk}", flush=True)
            print("".join(f"    {fault}\n" for fault in faults), end="")
            if faults:
                failed.append(proof.entry)
            else:
                passed[proof.entry] = proof
    official = {name: proof.sdk for name, proof in passed.items() if proof.official}
    claims = {name: proven.sdk for name in names if (proven := catalogue.load_entry(name).proven)}
    for name, sdk in claims.items():
        if official.get(name) != sdk and name not in failed:
            print(f"FAILED {name} is marked as proven with {sdk}, but has no such proof")
            failed.append(name)
    proven = claims.keys() - failed
    print(
        f"{len(names)} entries: {len(proven)} proven by an official SDK, {len(names) - len(claims)} unproven"
    )
    for what, has in (
        ("need a setting outside the sandbox", "told"),
        ("use another form of the key", "key_forms"),
    ):
        if members := sorted(name for name in proven if getattr(passed[name], has)):
            print(f"{len(members)} of those SDKs {what}: {', '.join(members)}")
    print(f"{len(passed)} passed, {len(failed)} failed")
    return bool(failed)


if __name__ == "__main__":
    if sys.argv[1:2] == [INSIDE]:
        sys.exit(main(sys.argv[2:]))
    if unknown := set(sys.argv[1:]) - set(catalogue.entry_names()):
        sys.exit(f"The catalogue has no entry {', '.join(sorted(unknown))}.")
    namespace = ["unshare", "--map-root-user", "--net", "--mount"]
    os.execvp("unshare", [*namespace, sys.executable, "-m", __spec__.name, INSIDE, *sys.argv[1:]])
