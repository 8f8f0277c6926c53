"""Anyone can check the record: each verifier refuses what the real gateway did not sign."""

import hashlib
import json
import re
import shutil
import subprocess

import pytest

from tests.support.gateway import ROOT, clean_environment
from tests.support.mutation import altered_notes, omitted_in_place_of, text_flips, with_spare_bit
from tests.support.people import ok
from tests.support.waiting import eventually

CHECK_IN_NODE = """
import { webcrypto } from "node:crypto";
import { readFileSync } from "node:fs";
import { checkProof } from "./lib/proof.js";
globalThis.crypto ??= webcrypto; // Node 18, which Debian 12 has, lacks the global
for (const { event, proof, key } of JSON.parse(readFileSync(0, "utf8")))
  console.log((await checkProof(event, proof, key)).every(({ holds }) => holds));
"""


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    gateway = start_gateway({"services": {"api": upstream.service(default={"write": "deny"})}})
    gateway.write("log.key", gateway.admin.get("/audit/key").text)
    gateway.write("saved.txt", gateway.admin.get("/audit/checkpoint").text)
    for _ in range(3):
        gateway.agent().get("/api/ping")
        gateway.agent().delete("/api/everything")
    ok(gateway.admin.post("/audit/key/rotate"))
    return gateway


def verify(gateway, content, *options):
    gateway.write("given.ndjson", content)
    return gateway.cli("audit", "verify", "given.ndjson", "--key", "log.key", *options)


def exported(gateway, *options):
    assert gateway.cli("audit", "export", "-o", "coder.ndjson", *options).returncode == 0
    return (gateway.folder / "coder.ndjson").read_bytes()


@pytest.mark.parametrize("made_up", [{"seq": 6, "type": "action.authorized"}, {}])
def test_a_record_that_is_replaced_by_its_hash_makes_an_export_invalid(gateway, made_up):
    export = exported(gateway)
    record = export.splitlines()[6]
    assert json.loads(record)["seq"] == 6
    forged = verify(gateway, export.replace(record, omitted_in_place_of(record, **made_up)))
    assert (forged.returncode, forged.stdout[:9]) == (1, "NOT VALID"), forged


def test_an_export_says_by_which_filter_it_was_made_and_the_documented_recipes_hold(gateway):
    export = exported(gateway, "--type", "action.denied")
    result = verify(gateway, b"\xef\xbb\xbf" + export.replace(b"\n", b"\r\n"))
    assert (result.returncode, "NOT" in result.stdout) == (0, False), result
    assert "Filter: type = action.denied." in result.stdout

    note = json.loads(export.splitlines()[0])["checkpoint"]
    inventory = json.loads(note.split("\n")[3].partition(" ")[2])
    recipes = re.findall(r"^jq .*sha256sum$", (ROOT / "docs" / "formats.md").read_text(), re.MULTILINE)
    printed = [subprocess.check_output(["sh", "-c", each], cwd=gateway.folder, text=True) for each in recipes]
    assert [line[:64] for line in printed] == [inventory["seqs_sha256"], inventory["handovers_sha256"]]

    gateway.write("of-export.txt", note)
    assert gateway.cli("audit", "verify", "--checkpoint", "of-export.txt").returncode == 0


def test_a_plain_export_signs_its_own_record(gateway):
    export = exported(gateway, "--no-proof")
    before, _, own = export.rstrip().rpartition(b"\n")
    result = verify(gateway, export)
    assert (result.returncode, "NOT" in result.stdout) == (0, False), result
    signed = own[own.index(b'"id"') : own.index(b',"checkpoint"')]
    assert f"credential-gateway/record {hashlib.sha256(signed).hexdigest()}".encode() in own
    assert verify(gateway, before + b"\n" + own.replace(b'"admin"', b'"alice"')).returncode == 1


def test_a_file_with_no_inventory_verifies_and_the_command_says_what_it_could_not_check(gateway):
    header, _, rest = exported(gateway).partition(b"\n")
    plain = json.loads(header) | {"version": 1, "checkpoint": gateway.admin.get("/audit/checkpoint").text}
    result = verify(
        gateway, json.dumps(plain, separators=(",", ":"), ensure_ascii=False).encode() + b"\n" + rest
    )
    assert (result.returncode, "NOT CHECKED: whether records" in result.stdout) == (0, True), result


def test_the_signature_of_a_saved_checkpoint_is_checked(gateway):
    saved = (gateway.folder / "saved.txt").read_text()
    forged = saved[:-12] + ("AAAA" if saved[-12:-8] != "AAAA" else "BBBB") + saved[-8:]
    for note, cause in [
        (forged, "signature was not made"),
        (altered_notes(saved)[0], "more than one signature"),
    ]:
        gateway.write("forged.txt", note)
        for place in ((), ("data/audit.db", "--key", "log.key")):
            result = gateway.cli("audit", "verify", *place, "--checkpoint", "forged.txt")
            assert (result.returncode > 0, cause in result.stdout + result.stderr) == (True, True), result


def test_an_archive_has_an_inventory(start_gateway, upstream):
    config = {"services": {"api": upstream.service()}, "audit": {"retention": {"execution": {"hot": "1s"}}}}
    gateway = start_gateway(config)
    gateway.write("log.key", gateway.admin.get("/audit/key").text)
    gateway.agent().get("/api/ping")

    def archives():
        gateway.admin.post("/audit/archives")
        return ok(gateway.admin.get("/audit/archives"))["data"]

    archive = gateway.admin.get(f"/audit/archives/{eventually(archives)[0]['id']}").content
    verdict = json.loads(verify(gateway, archive, "--json").stdout)
    assert (verdict["valid"], verdict["unchecked"], verdict["filter"]["archive_of"]) == (
        True,
        [],
        "execution",
    )


def altered_proofs(proof):
    for name, value in proof.items():
        if isinstance(value, int):
            values = [value - 1, value + 1, value + 0.5, str(value)]
        elif isinstance(value, list):
            values = [value[1:], value[::-1], [*value, value[0]], [with_spare_bit(value[0]), *value[1:]]]
            values += [
                [*value[:at], other, *value[at + 1 :]]
                for at in (0, len(value) - 1)
                for other in text_flips(value[at])
            ]
        else:
            values = [*text_flips(value), *(altered_notes(value) if name == "checkpoint" else ())]
        yield from (proof | {name: other} for other in values)


def test_the_console_accepts_no_changed_proof_event_or_key(gateway, tmp_path):
    event = gateway.event(type="action.denied")
    proof, key = ok(gateway.admin.get(f"/audit/{event['id']}/proof")), gateway.admin.get("/audit/key").text
    true = {"event": event, "proof": proof, "key": key}
    false = [true | {"proof": each} for each in altered_proofs(proof)]
    false += [true | {"event": event | {name: "other"}} for name in (*event, "approved_by")]
    false += [true | {"key": each} for each in text_flips(key.strip())]
    shutil.copytree(ROOT / "gateway" / "console" / "lib", tmp_path / "lib")
    (tmp_path / "package.json").write_text('{"type": "module"}')
    (tmp_path / "check.js").write_text(CHECK_IN_NODE)
    cases = [true, *false]
    printed = subprocess.check_output(["node", "check.js"], cwd=tmp_path, input=json.dumps(cases), text=True)
    assert [case for case, holds in zip(cases, printed.split(), strict=True) if holds == "true"] == [true]


def test_the_go_example_reads_an_exports_checkpoint_and_accepts_no_changed_note(gateway):
    key, note = gateway.admin.get("/audit/key").text.strip(), gateway.admin.get("/audit/checkpoint").text
    of_export = json.loads(exported(gateway).splitlines()[0])["checkpoint"]
    true = [{"Checkpoint": note}, {"Checkpoint": of_export, "Extension": of_export.split("\n")[3]}]
    cases = true + [{"Checkpoint": each} for each in (of_export, *text_flips(note), *altered_notes(note))]
    printed = subprocess.check_output(
        ["go", "run", ROOT / "tests" / "audit" / "verifier" / "main.go"],
        input="".join(json.dumps({"Key": key, **case}) for case in cases),
        env=clean_environment(GO111MODULE="off", GOPATH="/usr/share/gocode", CGO_ENABLED="0"),
        text=True,
    )
    assert [case for case, line in zip(cases, printed.splitlines(), strict=True) if line == "ok"] == true
