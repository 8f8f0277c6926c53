"""Loads the config file, and checks what no single section can."""

import dataclasses
import os
import re
from collections.abc import Iterator
from pathlib import Path

import msgspec

from gateway.config.agents import AgentSettings
from gateway.config.auth import NoAuth
from gateway.config.changes import secret_refs
from gateway.config.documents import MAX_DOCUMENT_BYTES, Document, load_document
from gateway.config.hosts import BaseUrl
from gateway.config.network_environment import with_users_proxy
from gateway.config.nodes import Mapping, is_null, parse_yaml
from gateway.config.problems import ConfigError, Problem, has_key_prefix, looks_like_secret, suggest
from gateway.config.reader import INVALID, SettingsReader
from gateway.config.services import Service
from gateway.config.settings import Settings
from gateway.config.text import read_text

# A name becomes part of URLs, capabilities and metric labels.
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


def load_settings(path: Path) -> Document[Settings]:
    return checked_settings(load_document(path, Settings))


def checked_settings(document: Document[Settings]) -> Document[Settings]:
    """Finishes the loading of a config that has been parsed. Raises ConfigError."""
    if is_null(document.root):
        raise ConfigError([document.problem((), "the file holds no settings", "Start it with `version: 1`.")])
    if problems := problems_across_sections(document):
        raise ConfigError(problems)
    return _with_users_proxy(_with_whole_data_dir(document))


def problems_across_sections(document: Document[Settings]) -> list[Problem]:
    checks = (_bad_names, _bad_references, _shared_ports, _repeated_exports, _pasted_secrets)
    return [problem for check in checks for problem in check(document)]


def salvage_settings(path: Path) -> Document[Settings] | None:
    """Gives the parts that do load of a file that does not, so that they can be checked too.

    No gateway is ever started on the result.
    """
    try:
        root, _ = parse_yaml(path, read_text(path, MAX_DOCUMENT_BYTES))
    except (ConfigError, ValueError):
        return None
    if not isinstance(root, Mapping):
        return None
    reader = SettingsReader(path, root)
    kinds = {field.name: field.type for field in msgspec.structs.fields(Settings)}
    sections = {key: reader.read(node, kinds[key]) for key, node in root.values.items() if key in kinds}
    # An entry with a mistake keeps its name, so that what refers to it is not reported too.
    stand_ins = {
        "agents": AgentSettings(),
        "services": Service(url=BaseUrl.parse("https://invalid"), auth=NoAuth()),
    }
    for key, stand_in in stand_ins.items():
        if isinstance(written := root.values.get(key), Mapping):
            entries = {name: reader.read(node, type(stand_in)) for name, node in written.values.items()}
            sections[key] = {name: stand_in if entry is INVALID else entry for name, entry in entries.items()}
    valid = {key: section for key, section in sections.items() if section is not INVALID}
    return _with_whole_data_dir(Document(path, Settings(**valid), root))


def _with_whole_data_dir(document: Document[Settings]) -> Document[Settings]:
    """Resolves the default `data_dir` against the config file's folder, as a written path is resolved."""
    data_dir = document.path.absolute().parent / document.value.data_dir
    return dataclasses.replace(document, value=msgspec.structs.replace(document.value, data_dir=data_dir))


def _with_users_proxy(document: Document[Settings]) -> Document[Settings]:
    if not document.value.network.from_environment:
        return document
    try:
        network = with_users_proxy(document.value.network)
    except ValueError as error:
        advice = "Change the variable, or remove this setting to go out without that proxy."
        raise ConfigError([document.problem(("network", "from_environment"), str(error), advice)]) from None
    return dataclasses.replace(document, value=msgspec.structs.replace(document.value, network=network))


def _bad_names(document: Document[Settings]) -> Iterator[Problem]:
    for section, names in (("agents", document.value.agents), ("services", document.value.services)):
        for name in names:
            if not NAME.fullmatch(name):
                advice = "Use up to 64 letters, digits, dots, - and _, and start with a letter or digit."
                yield document.problem((section, name), "this cannot be a name", advice)


def _bad_references(document: Document[Settings]) -> Iterator[Problem]:
    settings = document.value
    if settings.default_agent is not None and settings.default_agent not in settings.agents:
        advice = suggest(settings.default_agent, settings.agents) or "Declare it under `agents`."
        yield document.problem(("default_agent",), "no agent has this name", advice)


def _shared_ports(document: Document[Settings]) -> Iterator[Problem]:
    taken: dict[str, str] = {}
    for name in ("proxy", "admin", "metrics"):
        address = getattr(document.value.listen, name)
        if address.port and taken.setdefault(address, name) != name:
            message = f"`{taken[address]}` listens on {address} too"
            yield document.problem(("listen", name), message, "Give each listener its own port.")


def _repeated_exports(document: Document[Settings]) -> Iterator[Problem]:
    names = [export.name.lower() for export in document.value.exports]
    for position, name in enumerate(names):
        if name in names[:position]:
            yield document.problem(
                ("exports", position, "name"), "another export has this name", "Rename one."
            )


def _pasted_secrets(document: Document[Settings]) -> Iterator[Problem]:
    """Finds secrets that were pasted where a source's name belongs. Names appear in messages and the log."""
    for where, ref in secret_refs(document.value).items():
        as_variable = ref.env and looks_like_secret(ref.env) and ref.env not in os.environ
        as_file = ref.file and has_key_prefix(ref.file.name) and not os.access(ref.file, os.F_OK)
        if as_variable or as_file:
            advice = "Put the secret in a variable or a file, and write that one's name here."
            yield document.problem(where, "this looks like a secret, not like the name of its source", advice)
