"""Which secrets the leak guard looks for: the operator's in every request, and an owner's in their agents'.

No agent's request is searched for another owner's secret, or the refusal would confirm a guess at it.

Each outside source is read once, at the first request after a start or a reload, so a password manager may
ask its user then. A secret that could not be read, or that has changed at its source, is guarded from the
next request that uses it. An agent's own token is not guarded in its requests.

A secret is unknown while its outside source has not answered or has changed since it was read, and so is a
vault credential that has expired or cannot be opened. Only secrets of about 40 bits or more stop a request. A
weaker one passes, but finding it takes a little time and leaves a record, by which an agent that can observe
either can test guesses.
"""

import asyncio
import re
import time
from base64 import b64decode
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from gateway.config.auth import AuthSection
from gateway.config.changes import secret_refs
from gateway.config.documents import Document
from gateway.config.live import LiveConfig
from gateway.config.problems import Problem, Where
from gateway.config.secret_values import read_secret
from gateway.config.secrets import CredentialRef, SecretRef
from gateway.config.settings import Settings
from gateway.credentials.auth.auth_type import auth_type_named
from gateway.credentials.broker import Authorized
from gateway.credentials.checks import vault_auths
from gateway.credentials.master_keys import FROM_ENVIRONMENT
from gateway.credentials.parts import split, vault_parts
from gateway.credentials.sources.local import REREAD_AFTER
from gateway.credentials.sources.reader import Sources
from gateway.credentials.vault import Vault
from gateway.errors import GatewayError
from gateway.identity.declared import ADMIN_KEY_VARIABLE
from gateway.util.guessable import is_guessable
from gateway.util.secrecy import MIN_SECRET_LENGTH, KnownSecrets, Owner

MAX_EARLIER_TOKENS = 8  # for each owner and service, beside those in use
MAX_AGENT_TOKENS = 64  # of those that the gateway did not issue; it knows its own by their hashes
MAX_OWNERS = 4096
RETRY_LOCKED_VAULT = 30.0  # seconds
OUTSIDE_WAIT = 5.0  # seconds for which the first requests wait for outside sources, which may ask a person
OUTSIDE_AT_ONCE = 3  # a command takes a thread
_ISSUED_AGENT_KEY = re.compile(r"gwa_[0-9a-f]{48}")
_PRIVATE_KEY = re.compile(r"PRIVATE KEY-----([A-Za-z0-9+/=\s]+)-----END")


@dataclass(frozen=True, slots=True)
class GuardedSecret:
    name: str  # its source, as in env:GITHUB_TOKEN
    value: str = field(repr=False)
    stops: bool = True  # False: a request that holds it is only recorded
    agent_id: str | None = None  # the agent whose own token it is


Secrets = tuple[GuardedSecret, ...]


@dataclass
class _Holdings:
    """The secrets of the operator or of one owner. `all` is the same object for as long as they stay."""

    stored: Secrets = ()
    tokens: dict[str, Secrets] = field(default_factory=dict)  # by service
    all: Secrets = ()
    versions: object = field(default=None, repr=False)  # what `stored` was made from
    vault_changes: int | None = None  # how many the vault had seen when an owner's `versions` were listed
    read_again_at: float = 0.0

    def gather(self) -> None:
        by_value: dict[str, GuardedSecret] = {}
        for group in (self.stored, *self.tokens.values()):
            for secret in group:
                by_value.setdefault(secret.value, secret)
        if set(by_value.values()) != set(self.all):
            self.all = tuple(by_value.values())


class GuardedSecrets:
    def __init__(self, config: LiveConfig, known: KnownSecrets, vault: Vault, sources: Sources) -> None:
        self._config = config
        self._known = known
        self._vault = vault
        self._sources = sources
        self._outside: dict[SecretRef, str] = {}
        self._unread: list[CredentialRef] = []
        self._readers: set[asyncio.Task[None]] = set()
        self._wait_until = 0.0
        self._operator = _Holdings()
        self._owners: dict[str, _Holdings] = {}
        self._seen: set[tuple[Owner, tuple[str, ...], str]] = set()  # what `learn` has been given
        self._take_settings(config.current)
        config.subscribe(self._prepare_reload)

    def of_operator(self) -> Secrets:
        holdings, now = self._operator, time.monotonic()
        if now >= holdings.read_again_at:
            holdings.read_again_at = now + REREAD_AFTER
            named = list(_named_values(self._config.current, self._refs, self._outside))
            if named != holdings.versions:
                holdings.versions = named
                holdings.stored = tuple(self._guarded(*each[1:]) for each in named)
                holdings.gather()
        return holdings.all

    def of_owner(self, owner_id: str | None) -> Secrets:
        """Gives what `refresh` and `learn` have found for this owner."""
        holdings = self._owners.get(owner_id) if owner_id else None
        return holdings.all if holdings else ()

    async def refresh(self, owner_id: str | None) -> None:
        """Reads the secrets that take a wait, before a request of this owner's agent is searched."""
        if self._unread and not self._readers:
            self._wait_until = time.monotonic() + OUTSIDE_WAIT
            for _ in range(OUTSIDE_AT_ONCE):
                self._readers.add(reader := asyncio.create_task(self._read_outside()))
                reader.add_done_callback(self._readers.discard)
        if self._readers and (seconds := self._wait_until - time.monotonic()) > 0:
            await asyncio.wait(self._readers, timeout=seconds)
        if owner_id is not None and self._vault_services:
            holdings = self._holdings_of(owner_id)
            if holdings.vault_changes != self._vault.changes or holdings.read_again_at:
                await self._open_vault(owner_id, holdings)

    async def _read_outside(self) -> None:
        """Tries each source once for each load of the config. `learn` has what is read later."""
        while self._unread:
            ref = self._unread.pop(0)
            with suppress(GatewayError):  # the source's failure is logged, and its own requests are refused
                secret = await self._sources.read(ref)
                self._outside[ref] = secret.value
                self._operator.read_again_at = 0.0

    async def _open_vault(self, owner_id: str, holdings: _Holdings) -> None:
        """Decrypts the owner's credentials, if they have changed. That is no use, and leaves no record."""
        found = filter(None, [self._vault.find(owner_id, service) for service in self._vault_services])
        versions = [(each.service, each.id, each.version) for each in found]
        if versions == holdings.versions and not 0 < holdings.read_again_at <= time.monotonic():
            holdings.vault_changes = self._vault.changes
            return
        stored, retry_at = [], 0.0
        for service, _, _ in versions:
            name = f"vault:{service}"
            try:
                value = (await self._vault.open(owner_id, service)).value
            except GatewayError:  # it has expired, or the master key is out of reach
                stored += [each for each in holdings.stored if each.name == name]
                retry_at = time.monotonic() + RETRY_LOCKED_VAULT
                continue
            for part in self._vault_parts(service, value):
                if "\n" not in part:
                    self._known.add(part, owner_id)
                stored.append(self._guarded(name, part))
        for deleted in holdings.tokens.keys() - {service for service, _, _ in versions}:
            del holdings.tokens[deleted]
            self._seen.clear()
        holdings.stored, holdings.versions, holdings.read_again_at = tuple(stored), versions, retry_at
        holdings.vault_changes = None  # they may have changed meanwhile, so the next call lists them again
        holdings.gather()

    def learn(self, service: str, owner_id: str | None, credential: Authorized) -> None:
        """Guards what was fetched for a request: tokens, and secrets from outside sources."""
        owner = owner_id if service in self._vault_services else None
        if not (used := credential.used) or (owner, credential.secrets, used.value) in self._seen:
            return
        if len(self._seen) >= MAX_OWNERS:
            self._seen.clear()
        self._seen.add((owner, credential.secrets, used.value))
        holdings = self._holdings_of(owner) if owner else self._operator
        fetched = {
            part: f"vault:{service}" if each.used.owner_id else each.used.id
            for each in (credential, *credential.others)
            if each.used and each.used.value
            for part in _parts(each.used.value, each.metadata.get("auth_type"))
        }
        for token in credential.secrets:
            if not _is_spelling_of(token, {used.value, *credential.secrets} - {"", token}):
                fetched.setdefault(token, f"token:{service}")
        earlier = [each for each in holdings.tokens.get(service, ()) if each.value not in fetched]
        latest = [self._guarded(name, value) for value, name in fetched.items()]
        holdings.tokens[service] = (*earlier[-MAX_EARLIER_TOKENS:], *latest)
        holdings.gather()

    def _vault_parts(self, name: str, value: str) -> list[str]:
        values, service = [value], self._vault_services.get(name)
        if service is None:  # it went while the credential was opened
            return values
        if names := vault_parts(service):
            with suppress(ValueError):
                values = list(split(value, names).values())
        return [part for each in values for auth in vault_auths(service) for part in _parts(each, auth.type)]

    def _guarded(self, name: str, value: str, agent_id: str | None = None) -> GuardedSecret:
        return GuardedSecret(name, value, not (self.is_only_recorded(name) or is_guessable(value)), agent_id)

    def is_only_recorded(self, name: str) -> bool:
        return name in self._config.current.leaks.record_only

    def _holdings_of(self, owner_id: str) -> _Holdings:
        holdings = self._owners.pop(owner_id, None) or _Holdings()
        if len(self._owners) >= MAX_OWNERS:
            del self._owners[next(iter(self._owners))]
            self._seen.clear()
        self._owners[owner_id] = holdings
        return holdings

    def _take_settings(self, settings: Settings) -> None:
        self._refs = secret_refs(settings)
        refs = dict.fromkeys(self._refs.values())
        self._outside = {ref: value for ref, value in self._outside.items() if ref in refs}
        outside = (ref for ref in refs if isinstance(ref, CredentialRef) and ref.is_outside)
        self._unread = [ref for ref in outside if ref not in self._outside]
        self._vault_services = {name: each for name, each in settings.services.items() if vault_auths(each)}
        self._seen.clear()
        for holdings in (self._operator, *self._owners.values()):
            holdings.versions, holdings.vault_changes, holdings.read_again_at = None, None, 0.0
            holdings.tokens = {
                service: tuple(self._guarded(each.name, each.value) for each in tokens)
                for service, tokens in holdings.tokens.items()
                if service in settings.services
            }
            holdings.gather()

    def _prepare_reload(self, document: Document[Settings]) -> Callable[[], None]:
        return lambda: self._take_settings(document.value)


def guessable_secrets(document: Document[Settings]) -> Iterator[Problem]:
    """Yields a warning for each local secret of a service that cannot be told from ordinary text."""
    refs = {where: ref for where, ref in secret_refs(document.value).items() if where[0] == "services"}
    for where, name, value, _ in _named_values(document.value, refs, {}):
        if where and is_guessable(value):
            effect = (
                "it is not looked for in requests or replies"
                if len(value) < MIN_SECRET_LENGTH
                else "replies show stars wherever it occurs, and a request that holds it is only recorded"
            )
            message = f"the secret in {name.partition(':')[2]} is a common word or too short, so {effect}"
            yield document.problem(where, message, "Replace it with 16 or more random characters.")


def _named_values(
    settings: Settings, refs: dict[Where, SecretRef], outside: dict[SecretRef, str]
) -> Iterator[tuple[Where, str, str, str | None]]:
    """Yields the place in the config, the name, the value and any agent of each secret that is at hand."""
    own_keys = [SecretRef(env=ADMIN_KEY_VARIABLE), SecretRef(env=FROM_ENVIRONMENT.env)]
    with suppress(OSError):
        own_keys += [SecretRef(file=path) for path in sorted(settings.data_dir.glob("keys/master*.key"))]
    agent_tokens = 0
    for where, ref in (*refs.items(), *(((), ref) for ref in own_keys)):
        if where[-1:] == ("access_key_id",):  # it is no secret, and stands in presigned URLs
            continue
        if not (value := outside.get(ref) or _read_local(ref)):
            continue
        agent_id = str(where[1]) if where[:1] == ("agents",) else None
        if agent_id:
            if _ISSUED_AGENT_KEY.fullmatch(value) or agent_tokens >= MAX_AGENT_TOKENS:
                continue
            agent_tokens += 1
        for part in _parts(value, _use_of(settings, where)):
            yield where, str(ref), part, agent_id
    if isinstance(settings.database, str) and (password := urlsplit(settings.database).password):
        yield (), "config:database", unquote(password), None


def _read_local(ref: SecretRef) -> str | None:
    try:
        return read_secret(ref) if ref.file is None or ref.file.is_file() else None  # a pipe would block
    except (OSError, ValueError):
        return None


def _use_of(settings: Settings, where: Where) -> str | None:
    """Gives `database`, or the type of the auth whose `secret` this place is."""
    if where[-1:] != ("secret",):
        return "database" if where == ("database",) else None
    section: Any = settings
    for step in where[:-1]:
        section = section[step] if type(section) in (dict, tuple) else getattr(section, str(step))
    return section.type if isinstance(section, AuthSection) else None


def _parts(value: str, use: str | None) -> list[str]:
    """Gives the value, and each part of it that is a whole secret by itself."""
    parts = [value]
    if use == "database":
        with suppress(ValueError):
            return [unquote(password)] if (password := urlsplit(value).password) else []
    elif use:
        parts = auth_type_named(use).secret_parts(value)
    return [*parts, *("".join(key.split()) for key in _PRIVATE_KEY.findall(value.replace("\\n", "\n")))]


def _is_spelling_of(token: str, held: Iterable[str]) -> bool:
    """Whether the token is another secret as a URL or a Basic login has it, and so no harder to guess."""
    try:
        login = b64decode(token, validate=True).decode()
    except ValueError:
        login = ""
    return any(value == unquote(token) or (":" in login and value in login) for value in held)
