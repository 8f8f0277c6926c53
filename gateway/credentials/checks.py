"""What can be known about the services' secrets before a request needs one."""

import os
from collections.abc import Iterator
from importlib.util import find_spec

from gateway.config.auth import (
    Auth,
    AwsSigV4Auth,
    GcpServiceAccountAuth,
    GitHubAppAuth,
    MutualTlsAuth,
    secret_refs,
    uses_vault,
)
from gateway.config.documents import Document
from gateway.config.problems import Problem, Where
from gateway.config.secret_values import clean_secret, describe_absence, read_secret
from gateway.config.secrets import KeyRef
from gateway.config.services import Service
from gateway.config.settings import Settings
from gateway.config.vault import MasterKey
from gateway.credentials.auth import aws_sigv4, gcp_service_account, mtls
from gateway.credentials.auth.private_keys import load_rsa_key
from gateway.credentials.master_keys import FLEET_ADVICE, FROM_ENVIRONMENT, OWN_FILE, is_in_environment
from gateway.credentials.wrappers.local import LocalWrapper

KEY_AUTHS = (GitHubAppAuth, GcpServiceAccountAuth, MutualTlsAuth)  # their secret has many lines
NEEDS_BOTOCORE = "this needs botocore", "Install it: pip install 'credential-gateway[aws]'"


def auths_of(service: Service) -> dict[Where, Auth]:
    """The service's own auth and its hosts', by their place in its settings."""
    hosts = enumerate(service.host_entries)
    return {("auth",): service.auth} | {("hosts", n, "auth"): host.auth for n, host in hosts if host.auth}


def vault_auths(service: Service) -> list[Auth]:
    return [auth for auth in auths_of(service).values() if uses_vault(auth)]


def fitting_secret(auth: Auth, text: str) -> str:
    """The secret, trimmed, if this auth can use it. A ValueError's text continues "the secret ..."."""
    secret = clean_secret(text, multiline=isinstance(auth, KEY_AUTHS))
    match auth:
        case AwsSigV4Auth(access_key_id=None):
            aws_sigv4.split_keys(secret)
        case GitHubAppAuth():
            load_rsa_key(secret)
        case GcpServiceAccountAuth():
            gcp_service_account.make_assertion(auth, secret)
        case MutualTlsAuth(cert_file=None):
            mtls.pair_up(secret, secret)
        case MutualTlsAuth():
            mtls.pair_up(secret, read_secret(KeyRef(file=auth.cert_file)) or "")
    return secret


def problems(document: Document[Settings]) -> list[Problem]:
    """A secret that is absent is none: only its own service fails."""
    found = list(_master_key_problems(document))
    for name, service in document.value.services.items():
        for place, auth in auths_of(service).items():
            found += _auth_problems(document, ("services", name, *place), auth)
            if isinstance(auth, MutualTlsAuth) and service.url.origin.scheme != "https":
                found.append(document.problem(("services", name, "url"), "`mtls` needs an https URL"))
    return found


def unset_secrets(settings: Settings) -> list[str]:
    """For settings that have no problems."""
    warnings = (
        f"{name} will answer CREDENTIAL_MISSING: {describe_absence(ref)}"
        for name, service in settings.services.items()
        for auth in auths_of(service).values()
        for ref in secret_refs(auth).values()
        if not ref.is_outside and read_secret(ref) is None
    )
    return list(dict.fromkeys(warnings))


def master_key_warning(settings: Settings) -> str | None:
    """A fleet's gateway makes no master key of its own, though it keeps one from before it moved."""
    has_own = os.access(settings.data_dir / "keys" / OWN_FILE, os.F_OK)
    if settings.database is None or settings.vault.master_key or is_in_environment() or has_own:
        return None
    return (
        "this gateway has no master key, so it can store no secret, and turns unready as soon as another "
        f"in its fleet has one.{FLEET_ADVICE}"
    )


def _auth_problems(document: Document[Settings], where: Where, auth: Auth) -> Iterator[Problem]:
    if isinstance(auth, AwsSigV4Auth) and not find_spec("botocore"):
        yield document.problem(where, *NEEDS_BOTOCORE)
    for key, ref in secret_refs(auth).items():
        if ref.aws_secret and not find_spec("botocore"):
            yield document.problem((*where, key), *NEEDS_BOTOCORE)
        if ref.vault_kv and document.value.vault.server is None:
            advice = "Add `vault: {server: {url: ..., token: ...}}`."
            yield document.problem((*where, key), "`vault_kv` needs a server to ask", advice)
        secret = None
        try:
            secret = read_secret(ref)
            if secret and key == "secret":
                fitting_secret(auth, secret)
        except ValueError as error:
            message = f"the secret in {ref.env or ref.file} {error}" if secret else str(error)
            yield document.problem((*where, key), message)


def _master_key_problems(document: Document[Settings]) -> Iterator[Problem]:
    vault = document.value.vault
    keys: dict[Where, MasterKey] = {("vault", "master_key"): vault.master_key or FROM_ENVIRONMENT}
    keys |= {("vault", "previous_master_keys", n): key for n, key in enumerate(vault.previous_master_keys)}
    for where, key in keys.items():
        if key.aws_kms and not find_spec("botocore"):
            yield document.problem(where, *NEEDS_BOTOCORE)
        try:
            if text := read_secret(key):
                LocalWrapper(text)
            elif key is vault.master_key and (key.env or key.file):
                yield document.problem(where, describe_absence(key))
        except ValueError as error:
            yield document.problem(where, f"{key}: {error}")
