"""Everything that can be known about a config without starting a gateway on it."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gateway.cli.launch.variables import agents_shell_problem
from gateway.cli.setup.oidc_findings import oidc_warnings
from gateway.cli.setup.server_findings import exposed_code, missing_programs
from gateway.config.audit import FOR_GOOD, Keep, Retention
from gateway.config.auth import ClientAuth, uses_vault
from gateway.config.auth import secret_refs as refs_of_auth
from gateway.config.changes import secret_refs
from gateway.config.documents import Document
from gateway.config.extras import AWS_EXTRA, Extra
from gateway.config.loading import load_settings, problems_across_sections, salvage_settings
from gateway.config.nodes import Mapping
from gateway.config.problems import ConfigError, Problem, Where
from gateway.config.secret_values import describe_absence, read_secret
from gateway.config.secrets import SecretRef
from gateway.config.services import Service
from gateway.config.settings import Settings
from gateway.config.tool_profiles import profile_files
from gateway.credentials import checks as credential_checks
from gateway.credentials.guarded import guessable_secrets
from gateway.errors import StartupError
from gateway.identity.declared import read_declared
from gateway.investigation.telemetry.checks import checked_plan
from gateway.notify import checks as notify_checks
from gateway.policy import loading as policy_loading
from gateway.policy.lint.copies import copied_packs
from gateway.policy.lint.known_names import KnownNames
from gateway.policy.lint.review import review
from gateway.proxy import checks as proxy_checks
from gateway.storage.machine import network_folder_warning, sqlite_problem
from gateway.storage.opening import database_url, refuse_unmoved_state
from gateway.storage.postgres_tls import tls_context
from gateway.util.secrecy import KnownSecrets


@dataclass(frozen=True)
class ServiceState:
    name: str
    ready: bool
    credential: str  # where it comes from, or why there is none


@dataclass
class Findings:
    errors: list[Problem] = field(default_factory=list)  # the gateway would not start, or not do as told
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what an older config lacks; `--strict` allows these
    services: list[ServiceState] = field(default_factory=list)
    rules: int = 0


def examine(path: Path) -> Findings:
    """Checks the config file and its rules. After an error, it goes on with the parts that could be read."""
    findings = Findings()
    try:
        document = load_settings(path)
    except ConfigError as error:
        findings.errors += error.problems
        if (salvaged := salvage_settings(path)) is None:
            return findings
        document = salvaged
        findings.errors += problems_across_sections(document)
    findings.errors += credential_checks.problems(document)
    findings.errors += proxy_checks.problems_in(document)
    findings.errors += notify_checks.problems(document)
    for problem in _unusable_secrets(document):
        if problem.where[0] == "notifications":  # only that subscription fails
            findings.warnings.append(str(problem))
        else:
            findings.errors.append(problem)
    findings.errors += _missing_extras(document)
    findings.errors += _database_problems(document)
    try:
        remarks = checked_plan(document).remarks
        findings.notes += remarks if document.value.telemetry.otlp else ()
    except ConfigError as error:
        findings.errors += error.problems
    if unfit := sqlite_problem():
        findings.errors.append(document.problem((), unfit))
    if remote := network_folder_warning(document.value.data_dir):
        findings.warnings.append(remote)
    try:
        policy = policy_loading.load_policy(document)
    except ConfigError as error:
        findings.errors += error.problems
        return findings
    if not findings.errors:
        findings.rules = len(policy.rules)
        lacking = missing_programs(path, document.value)
        findings.services = [
            ServiceState(each.name, False, f"needs the {lacking[each.name]}")
            if each.name in lacking
            else each
            for each in service_states(document.value)
        ]
        findings.warnings += exposed_code(path, document.value)
        findings.warnings += map(str, _token_warnings(document))
        findings.warnings += map(str, _owner_warnings(document))
        findings.warnings += map(str, _retention_warnings(document))
        findings.warnings += map(str, oidc_warnings(document))
        findings.warnings += map(str, guessable_secrets(document))
        if keyless := credential_checks.master_key_warning(document.value):
            findings.warnings.append(str(document.problem(("database",), keyless)))
        doubts = review(document, policy, KnownNames.of_config(document.value))
        findings.warnings += (str(warning.problem) for warning in doubts)
        findings.notes += _websocket_notes(document.value)
        findings.notes += _leak_notes(document.value)
        findings.notes += _host_notes(document)
        findings.notes += _tool_notes(document)
        findings.notes += _sandbox_notes(document)
        for copy in copied_packs(policy):
            (findings.warnings if copy.hides_pack else findings.notes).append(copy.text)
        if placeholders := agents_shell_problem(os.environ):
            findings.warnings.append(f"{placeholders} Check them from another.")
    return findings


def _websocket_notes(settings: Settings) -> Iterator[str]:
    unset = [
        name
        for name, service in settings.services.items()
        if service.websockets is None and service.default.write == "require_approval"
    ]
    if unset:
        yield (
            f"Writes to {', '.join(unset)} wait for a person, but opening a WebSocket there does not. "
            "Add `websockets: write` to each, or `websockets: read` if its sockets only read."
        )


def _leak_notes(settings: Settings) -> Iterator[str]:
    if settings.services and settings.leaks.key_shapes is None:
        yield (
            "A write that holds a private key or someone's API key is judged like any other. Add "
            "`leaks: {key_shapes: ask}` to have it wait for a person, and to report keys in model calls."
        )


def _sandbox_notes(document: Document[Settings]) -> Iterator[str]:
    if isinstance(document.root, Mapping) and "sandbox" not in document.root.values:
        yield (
            "`gateway run` does not confine its command, which can read your keys and go around the gateway. "
            "Add `sandbox: {mode: auto}` to confine it, or `sandbox: {mode: off}` to keep it so."
        )


def _host_notes(document: Document[Settings]) -> Iterator[str]:
    if isinstance(document.root, Mapping) and "unknown_hosts" not in document.root.values:
        yield (
            "A call to a host that this config does not name is refused. Add `unknown_hosts: ask` to have it "
            "wait for a person, or `unknown_hosts: deny` to keep it so."
        )


def _tool_notes(document: Document[Settings]) -> Iterator[str]:
    asks = document.value.unknown_hosts == "ask"
    if asks and isinstance(document.root, Mapping) and "tools" not in document.root.values:
        yield (
            "The calls that coding tools need to start and sign in wait for a person. Add "
            f"`tools: [{', '.join(profile_files())}]` to open them, or `tools: []` to keep it so."
        )


def service_states(settings: Settings) -> list[ServiceState]:
    return [ServiceState(name, *_state_of(service)) for name, service in settings.services.items()]


def _state_of(service: Service) -> tuple[bool, str]:
    every = credential_checks.auths_of(service).values()
    auths = [auth for auth in every if not credential_checks.goes_without(auth)]
    refs = [ref for auth in auths for ref in refs_of_auth(auth).values()]
    for ref in refs:
        if not ref.is_outside and _fault_of(ref):
            return False, f"needs {ref.env or ref.file}"
    sources = [ref.env or str(ref) for ref in refs]
    if any(map(uses_vault, auths)):
        sources.append("each owner's vault")
    if sources:
        return True, f"key from {', '.join(dict.fromkeys(sources))}"
    if any(isinstance(auth, ClientAuth) or auth.fallback for auth in service.auths):
        return True, "keeps the client's own login"
    return True, "signs as the gateway" if any(
        auth.own_identity_provider for auth in auths
    ) else "needs no key"


def _needs_vault(service: Service) -> bool:
    return any(uses_vault(auth) and not auth.may_be_unset for auth in service.auths)


def _fault_of(ref: SecretRef) -> str | None:
    try:
        return describe_absence(ref) if read_secret(ref) is None else None
    except ValueError as error:
        return str(error)


def _unusable_secrets(document: Document[Settings]) -> Iterator[Problem]:
    for where, ref in secret_refs(document.value).items():
        is_master_key = where[0] == "vault" and "master_key" in str(where[1])
        checked_elsewhere = is_master_key or where[0] in ("agents", "services", "database")
        is_local = ref.env or ref.file
        if is_local and not checked_elsewhere and (fault := _fault_of(ref)):
            yield document.problem(where, fault, "Provide the secret, or remove this setting.")


def _database_problems(document: Document[Settings]) -> Iterator[Problem]:
    if document.value.database is None:
        return
    try:
        tls_context(database_url(document.value, KnownSecrets()))
        refuse_unmoved_state(document.value)
    except StartupError as error:
        yield document.problem(("database",), str(error).removeprefix("database: "))


def _missing_extras(document: Document[Settings]) -> Iterator[Problem]:
    settings = document.value
    needs: list[tuple[Where, Extra]] = []
    if settings.audit.time_stamping:
        needs.append((("audit", "time_stamping"), Extra("timestamp", "rfc3161_client")))
    if settings.audit.archive_bucket:
        needs.append((("audit", "archive_bucket"), AWS_EXTRA))
    for position, export in enumerate(settings.exports):
        if export.format == "pdf":
            needs.append((("exports", position, "format"), Extra("pdf", "reportlab")))
        if export.s3:
            needs.append((("exports", position, "s3"), AWS_EXTRA))
    for where, extra in needs:
        if not extra.is_installed():
            yield document.problem(where, *extra.problem)


def _token_warnings(document: Document[Settings]) -> Iterator[Problem]:
    declared = read_declared(document.value)
    for name, fault in declared.problems.items():
        token = document.value.agents[name].token
        advice = "`gateway init` makes it." if token and token.file and not token.file.exists() else None
        yield document.problem(("agents", name, "token"), f"this agent cannot sign in: {fault}", advice)
    for key in declared.keys:
        if key.guessable:
            where = ("agents", key.holder_id, "token") if key.kind == "agent" else ()
            yield document.problem(
                where, f"{key.name} is short enough to guess", "Use 16 characters or more."
            )
    for fault in declared.admin_problems:
        yield Problem(document.path, None, (), f"the admin key cannot be used: {fault}")


def _owner_warnings(document: Document[Settings]) -> Iterator[Problem]:
    """Warns of agents that need a key from the vault but have no owner.

    Only services that a capability names count: a wildcard may cover some that the agent never calls.
    """
    services = document.value.services
    for name, agent in document.value.agents.items():
        named = dict.fromkeys(held.partition(":")[0] for held in agent.capabilities)
        in_vault = [each for each in named if each in services and _needs_vault(services[each])]
        if in_vault and agent.owner is None:
            message = f"this agent has no owner, so the vault gives it no key for {', '.join(in_vault)}"
            yield document.problem(("agents", name), message, "Add `owner:` with a user's name.")


def _retention_warnings(document: Document[Settings]) -> Iterator[Problem]:
    """Warns of a rule without `hot` for a category that would otherwise stay in the database for ever."""
    rules: Any = document.root.plain()
    for key in ("audit", "retention"):
        rules = rules.get(key) or {}
    for category, rule in rules.items():
        if "hot" not in (rule or {}) and getattr(Retention(), category) == FOR_GOOD:
            yield document.problem(
                ("audit", "retention", category),
                f"with no `hot`, these events leave the database after {Keep().hot / 86400:g} days",
                "Add `hot: forever` to keep them there, or state another time.",
            )
