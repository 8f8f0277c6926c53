"""What `gateway add` does: which services it adds, where their keys come from, and who may use them."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import click

from gateway.audit.folder import DataFolder
from gateway.cli.background.locks import CHANGING
from gateway.cli.background.process import START_SECONDS
from gateway.cli.background.user_config import make_private_folders, plan_config
from gateway.cli.common.client import key_from_environment
from gateway.cli.common.finding import was_found
from gateway.cli.common.options import existing
from gateway.cli.launch.variables import agents_shell_problem
from gateway.cli.setup.adding import SecretSlot, ServiceAddition
from gateway.cli.setup.asking_keys import KeyQuestion, ask_for_keys
from gateway.cli.setup.findings import service_states
from gateway.cli.setup.init import make_missing_files
from gateway.config import catalogue
from gateway.config.changes import secret_refs
from gateway.config.editing import edits_locked
from gateway.config.loading import NAME, load_settings
from gateway.config.problems import closest, suggest
from gateway.config.secret_values import is_absent, read_secret
from gateway.config.settings import Settings
from gateway.errors import StartupError
from gateway.identity.capabilities import covers
from gateway.policy_tools.openapi import service as described
from gateway.policy_tools.openapi.description import Description
from gateway.policy_tools.openapi.rules import starting_rules
from gateway.util.user_folders import user_config_file
from gateway.util.words import counted


class AddOptions(NamedTuple):
    names: tuple[str, ...]
    openapi: Path | None
    alias: str | None
    url: str | None
    values: dict[str, str]
    agents: tuple[str, ...]
    ask: bool | None  # None: only for a key that is not there


class AddedService(NamedTuple):
    name: str
    is_new: bool
    url: str
    ready: bool
    credential: str
    agents: list[str]  # those that were given its capability
    notes: list[str]


def config_to_change(config: Path) -> Path:
    """Gives the config. For a user who has none, it writes the one that `gateway run` would."""
    if problem := agents_shell_problem(os.environ):
        raise StartupError(f"{problem} Add services from another.")
    if config.is_file() or not was_found() or key_from_environment():
        return existing(config)
    make_private_folders()
    with CHANGING.held(START_SECONDS):
        plan_config(()).save()
        make_missing_files(load_settings(user_config_file()).value)
    return user_config_file()


def add(config: Path, options: AddOptions) -> list[AddedService]:
    """Does all that the command was asked for, or raises StartupError and changes nothing."""
    with edits_locked(config):
        addition = ServiceAddition(config)
        before = addition.before.value
        if options.openapi:
            notes = _add_described(addition, Description(options.openapi), options)
        else:
            entries = dict.fromkeys(_entry_name(name, at) for at, name in enumerate(options.names))
            notes = {name: said for entry in entries for name, said in _add_entry(addition, entry, options)}
        granted = {name: agents_for(before, name, options.agents) for name in notes}
        for name, agents in granted.items():
            for agent in agents:
                addition.grant(agent, name)
        _add_keys(addition, notes, options.ask)
        after = addition.save().value
    states = {state.name: state for state in service_states(after)}
    for name, said in notes.items():
        if granted[name]:
            said.append(f"Gave the capability {name}:* to {', '.join(granted[name])}.")
        if not states[name].ready:
            said.append("It refuses calls until it has a key. Set that variable, or run this again.")
    return [
        AddedService(
            name,
            name not in before.services,
            str(after.services[name].url),
            states[name].ready,
            states[name].credential,
            granted[name],
            said,
        )
        for name, said in notes.items()
    ]


def _entry_name(written: str, position: int) -> str:
    if (name := written.lower()) in catalogue.entry_names():
        return name
    if meant := closest(name, catalogue.entry_names()):
        raise StartupError(f"The catalogue has no entry {written}. Did you mean {meant}?")
    if position or not re.fullmatch(r"[A-Za-z][a-z0-9-]{0,19}", written):  # not quoted: it may be a key
        raise StartupError(
            f"Name {position + 1} is not in the catalogue, which `gateway add --list` shows. "
            "A key is not an argument: leave it out to be asked, or pipe it in."
        )
    raise StartupError(
        f"The catalogue has no entry {written}. `gateway add --list` shows them all, and "
        "`gateway add --openapi FILE` adds any API that has a description."
    )


def _service_name(written: str) -> str:
    if not NAME.fullmatch(written):
        raise StartupError("A service's name has up to 64 letters, digits, dots, - and _.")
    return written


def _add_entry(addition: ServiceAddition, use: str, options: AddOptions) -> Iterator[tuple[str, list[str]]]:
    entry, name = catalogue.load_entry(use), _service_name(options.alias or use)
    there = addition.before.value.services.get(name)
    if there and there.use == use and not options.values and options.url in (None, str(there.url)):
        yield name, []
        return
    service: dict[str, Any] = {"use": use}
    if options.url:
        service["url"] = options.url
    elif not entry.service.keys() & {"url", "command"}:
        raise StartupError(f"{entry.title} runs at an address of your own. Give it with --url.")
    if values := _needed_values(use, entry, options):
        service["with"] = values
    addition.add(name, service)
    notes = [entry.note] if entry.note else []
    if not entry.service.get("pack"):
        notes.append(
            "It has no pack, so its defaults decide: reads are allowed, and writes wait for a person."
        )
    yield name, notes


def _needed_values(use: str, entry: catalogue.Entry, options: AddOptions) -> dict[str, str]:
    values = dict(options.values)
    _refuse_unknown(values, list(entry.needs))
    # An own URL replaces the entry's, and its other hosts.
    kept = {key: each for key, each in entry.service.items() if not (options.url and key in ("url", "hosts"))}
    for key, need in entry.needs.items():
        if key not in values and f"{{{key}}}" in repr(kept):
            if need.accepts(usual := os.environ.get(need.variable or "", "").strip()) and usual:
                values[key] = usual
            elif need.default is None and sys.stdin.isatty():
                values[key] = click.prompt(f"{use} needs {need.about}", err=True).strip()
            elif need.default is None:
                raise StartupError(f"{use} needs {need.about}. Add --with {key}={need.example}.")
        if key in values and not need.accepts(values[key]):
            raise StartupError(
                f"{key} must be {need.about}, such as {', '.join(need.choices) or need.example}."
            )
    return values


def _refuse_unknown(values: dict[str, str], known: list[str]) -> None:
    for key in values.keys() - known:
        raise StartupError(
            f"This service takes no value {key[:40]!r}. {suggest(key, known) or 'Leave --with out.'}"
        )


def _add_described(
    addition: ServiceAddition, description: Description, options: AddOptions
) -> dict[str, list[str]]:
    name = _service_name(options.alias or next(iter(options.names), None) or described.name_for(description))
    _refuse_unknown(options.values, described.value_names(description))
    url = described.url_for(description, options.url, options.values)
    auths = described.auths_for(description, url, options.values)
    taken = {ref.env: where for where, ref in secret_refs(addition.before.value).items()}
    variables = [described.key_variable(name, position) for position in range(len(auths))]
    for auth, variable in zip(auths, variables, strict=True):
        auth["secret"] = {"env": variable}
    service = {"url": str(url), "auth": auths if len(auths) > 1 else next(iter(auths), {"type": "none"})}
    addition.add(name, {**service, "websockets": "write"})
    if shared := taken.keys() & variables:
        raise StartupError(f"Another service reads {min(map(str, shared))}. Choose another name with --as.")
    rules = starting_rules(description, name, url, options.values)
    found = ", ".join(f"{count} {danger}" for danger, count in sorted(rules.counts.items())) or "none"
    notes = [
        f"Of its {counted(len(description.operations), 'operation')}, these got rules: {found}.",
        f"The rules are guesses from names, so read them: {addition.add_rules(name, rules.text)}",
    ]
    notes += (f"Its client secret goes to {auth['token_url']}." for auth in auths if "token_url" in auth)
    if not auths:
        notes.append("The description names no way to sign in. If the API takes a key, write its `auth`.")
    if description.unresolved:
        count = counted(len(description.unresolved), "reference")
        notes.append(f"Did not follow {count} to other files or to nothing. What lies there has no rule.")
    return {name: notes}


def agents_for(settings: Settings, service: str, named: tuple[str, ...]) -> list[str]:
    """Gives the agents that are to get the capability: those named, or else the one that can be meant."""
    for agent in named:
        if agent not in settings.agents:
            raise StartupError(f"The config has no agent {agent}. {suggest(agent, settings.agents) or ''}")

    def has(agent: str, access: str) -> bool:
        return covers(settings.agents[agent].capabilities, f"{service}:{access}")

    if named:
        return [agent for agent in dict.fromkeys(named) if not (has(agent, "read") and has(agent, "write"))]
    candidates = [settings.default_agent] if settings.default_agent else list(settings.agents)
    if service in settings.services and any(has(agent, "read") for agent in settings.agents):
        return []  # who may use it has been decided
    if any(has(agent, "read") and has(agent, "write") for agent in candidates):
        return []
    if len(candidates) > 1:
        raise StartupError(f"Say which agent may use {service}, with --agent: {', '.join(candidates)}.")
    return candidates


def _add_keys(addition: ServiceAddition, notes: dict[str, list[str]], ask: bool | None) -> None:
    settings, before = addition.planned().value, addition.before.value
    in_use = {ref.env for ref in secret_refs(before).values() if ref.env}
    running = _is_running(before)
    keys: dict[SecretSlot, str] = {}
    questions = []
    repeats: dict[SecretSlot, SecretSlot] = {}  # a key that goes to two places is asked for once
    for name, said in notes.items():
        slots, is_new = list(addition.slots(name)), name not in before.services
        firsts = {slot.ref: slot for slot in reversed(slots)}
        repeats |= {slot: firsts[slot.ref] for slot in slots if slot is not firsts[slot.ref]}
        slots = [slot for slot in slots if slot not in repeats]
        for slot in slots:
            variable = slot.ref.env
            others_key = is_new and variable in in_use  # as for a second account
            if ask or (ask is None and (is_absent(slot.ref) or others_key)):
                which = f" ({variable or slot.key})" if len(slots) > 1 else ""
                auth = settings.services[name].auths[slot.position]
                place = getattr(auth, "token_url", None) or settings.services[name].url.origin
                questions.append(KeyQuestion(slot, f"key for {name}{which} at {place}"))
            elif is_new and running and variable and not others_key and ask is None:
                with suppress(ValueError):  # the check of the result says what is wrong with it
                    keys[slot] = read_secret(slot.ref) or ""
                    said.append(f"Stored a copy of {variable}, which the running gateway may not have.")
            elif not is_new and not is_absent(slot.ref):
                said.append("To store another key for it, run this with --ask.")
    keys |= ask_for_keys(questions)
    keys |= {slot: keys[first] for slot, first in repeats.items() if first in keys}
    for name in notes:
        addition.store({slot: key for slot, key in keys.items() if slot.service == name})


def _is_running(settings: Settings) -> bool:
    """Whether the gateway that last used the data folder still runs. Trying its lock could stop a start."""
    try:
        os.kill(int(DataFolder(settings.data_dir).lock_file.read_text()), 0)
    except (OSError, ValueError) as error:
        return isinstance(error, PermissionError)
    return True
