"""services.md: the entries of the catalogue, and the rules of each pack."""

from collections.abc import Iterator
from typing import get_args

from gateway.config import catalogue
from gateway.config.catalogue import Category, Entry
from gateway.policy.pack_files import load_pack
from gateway.policy.rules import Rule, listed
from tools.reference.markdown import contents, document, table

OUTCOMES = {"allow": "Allows", "require_approval": "Asks", "deny": "Denies", None: "Adds"}
INTRODUCTION = """\
The catalogue has {count} entries. `gateway add NAME`, or `NAME: {{use: NAME}}` under `services`, adds one;
[adding an API](../guides/adding-an-api.md) explains both. Where no rule of a pack matches, and for an entry
with no pack, the service's default decides: reads are allowed, and writes wait for a person.

{proven} of them are *proven*: a test sends a request with the official SDK through the gateway, with a
placeholder, and finds it equal to the one that the SDK sends directly with the key. An unproven entry follows
its source, but has no such test. No entry has been run against the live service.
"""


def page() -> str:
    entries = {name: catalogue.load_entry(name) for name in catalogue.entry_names()}
    proven = sum(entry.proven is not None for entry in entries.values())
    headings, blocks = [], []
    for category in get_args(Category):
        if members := {name: entry for name, entry in entries.items() if entry.category == category}:
            rows = (_cells(name, entry) for name, entry in members.items())
            headings.append(category.capitalize())
            blocks += [
                f"## {headings[-1]}",
                table(("Entry", "Hosts", "Key", "Pack", "Proven", "Source"), rows),
                "\n".join(note for name, entry in members.items() for note in _notes(name, entry)),
            ]
    return document(
        "Services",
        "the entries in `gateway/catalogue/` and the packs in `policies/`",
        INTRODUCTION.format(count=len(entries), proven=proven),
        contents([*headings, "Packs"]),
        *blocks,
        "## Packs",
        "The strictest rule that matches wins. Each link leads to the rules themselves.",
        *(block for pack in catalogue.pack_names() for block in _pack(pack)),
    )


def _cells(name: str, entry: Entry) -> list[str]:
    service = entry.service
    hosts = [service["url"].split("/")[2]] if "url" in service else []
    hosts += (host if isinstance(host, str) else host["host"] for host in service.get("hosts", ()))
    secrets = dict.fromkeys(catalogue.secret_variables(catalogue.written_service(name)))
    pack = service.get("pack")
    return [
        f"`{name}`: {entry.title}",
        ", ".join(f"`{host}`" for host in hosts) or "Your own",
        ", and ".join(" or ".join(f"`{each}`" for each in variables) for variables in secrets) or "None",
        f"[{pack}](#the-{pack}-pack)" if pack else "None",
        f"With `{entry.proven.sdk}`" if entry.proven else "Unproven",
        entry.source,
    ]


def _notes(name: str, entry: Entry) -> Iterator[str]:
    sentences = [entry.note] if entry.note else []
    for key, need in entry.needs.items():
        default = f" The default is `{need.default}`." if need.default else ""
        sentences.append(f"`with: {{{key}: {need.example}}}` gives {need.about}.{default}")
    if "pack" in entry.without_use:
        sentences.append("`init` and the chart copy its pack for a service of this name that has no `use`.")
    if sentences:
        yield f"- `{name}`: {' '.join(sentences)}"


def _pack(name: str) -> list[str]:
    acting = (rule for rule in load_pack(name).rules if rule.decision or not rule.summary)
    rules = sorted(acting, key=lambda rule: list(OUTCOMES).index(rule.decision))
    rows = ((_outcome(rule), f"`{rule.name}`", rule.reason or "") for rule in rules)
    link = f"[policies/{name}.yaml](../../policies/{name}.yaml)"
    return [f"### The {name} pack", link, table(("It", "Rule", "Reason"), rows)]


def _outcome(rule: Rule) -> str:
    outcome = OUTCOMES[rule.decision]
    if rule.mask:
        fields = ", ".join(f"`{field}`" for field in listed(rule.mask))
        outcome = f"{outcome}, and masks {fields}" if rule.decision else f"Masks {fields}"
    return outcome + (", on a condition" if rule.when or rule.match.body_key else "")
