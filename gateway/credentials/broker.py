"""What the proxy asks for: this request, with the service's credential in it."""

import re
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import parse_qsl

import msgspec

from gateway.audit.events.credentials import CredentialUse
from gateway.config.auth import (
    Auth,
    AwsSigV4Auth,
    HeaderAuth,
    MutualTlsAuth,
    NoAuth,
    PathAuth,
    QueryAuth,
    SecretAuth,
    uses_vault,
)
from gateway.config.documents import Document
from gateway.config.live import LiveConfig
from gateway.config.secret_values import describe_absence, is_absent
from gateway.config.settings import Settings
from gateway.credentials.auth import aws_sigv4
from gateway.credentials.auth.presenter import Presenter
from gateway.credentials.checks import KEY_AUTHS, auths_of
from gateway.credentials.keyring import Keyring
from gateway.credentials.secret import Secret, missing
from gateway.credentials.sources.reader import Sources
from gateway.credentials.vault import Vault
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.network.messages import OutboundRequest, folded_header
from gateway.network.tls import ClientCertificate
from gateway.util.secrecy import KnownSecrets

_PRESIGNED = re.compile(r"(?:^|&)X-(?:Amz|Goog)-Signature=", re.IGNORECASE)
_OWN_AWS_IDENTITY = Secret(value="", id="own_identity:aws")


class Authorized(msgspec.Struct, frozen=True, kw_only=True):
    request: OutboundRequest  # ready to send
    secrets: tuple[str, ...] = ()  # to scrub from the reply
    client_tls: ClientCertificate | None = None
    resource_id: str | None = None  # None: no credential was used
    metadata: CredentialUse = {}
    used: Secret | None = None
    discard: Callable[[], None] | None = None

    def __repr__(self) -> str:
        return f"Authorized({self.request!r}, {self.resource_id})"


class Credentials:
    def __init__(
        self,
        config: LiveConfig,
        known: KnownSecrets,
        sources: Sources,
        vault: Vault,
        keyring: Keyring,
        presenter: Presenter,
    ) -> None:
        self._config = config
        self._known = known
        self._sources = sources
        self._vault = vault
        self._keyring = keyring
        self._presenter = presenter
        self._auths = _auths_by_service(config.current)
        # For a service whose hosts differ in auth: what each was sent last, by service and owner.
        self._last_sent: dict[tuple[str, str | None], dict[int, tuple[str, ...]]] = {}
        config.subscribe(self._prepare_reload)

    def needs_body_hash(self, auth: Auth, request: OutboundRequest) -> bool:
        signs = isinstance(auth, AwsSigV4Auth) and not _brings_its_own(auth, request)
        return signs and aws_sigv4.needs_body_hash(request)

    def ensure_present(self, service: str, auth: Auth, request: OutboundRequest, agent: ActingAgent) -> None:
        """Raises CREDENTIAL_MISSING where that is known without opening or fetching a secret."""
        if isinstance(auth, NoAuth) or _brings_its_own(auth, request):
            return
        if auth.secret and is_absent(auth.secret):
            raise missing(describe_absence(auth.secret), variable=auth.secret.env)
        if uses_vault(auth):
            if agent.owner_id is None:
                raise _ownerless(service, agent)
            self._vault.ensure_usable(agent.owner_id, service)

    async def authorize(
        self, service: str, auth: Auth, request: OutboundRequest, agent: ActingAgent
    ) -> Authorized:
        """Replaces whatever the agent put in the credential's place. It may wait, so `confirm` the result."""
        if isinstance(auth, NoAuth) or _brings_its_own(auth, request):
            return Authorized(request=request, secrets=await self._all_secrets(service, agent))
        secret = await self._secret(service, auth, agent)
        try:
            # The vault checked the secret against the auth of that day, which may have changed since.
            if "\n" in secret.value and not isinstance(auth, KEY_AUTHS):
                raise ValueError("has more than one line")
            settings = self._config.current.services.get(service)
            presented = await self._presenter.present(
                auth, request, secret, settings.ca_file if settings else None
            )
        except ValueError as error:
            raise missing(f"the secret for {service} {error}") from None
        secrets = presented.secrets
        for one in secrets:
            self._known.add(one, secret.owner_id)
        if len(self._auths.get(service, ())) > 1:
            self._last_sent.setdefault((service, agent.owner_id), {})[id(auth)] = secrets
            secrets = await self._all_secrets(service, agent)
        metadata: CredentialUse = {"auth_type": auth.type, "source": secret.source}
        if secret.version:
            metadata["version"] = secret.version
        return Authorized(
            request=presented.request,
            secrets=secrets,
            client_tls=presented.client_tls,
            resource_id=secret.id,
            metadata=metadata,
            used=secret,
            discard=presented.discard,
        )

    def confirm(self, authorized: Authorized) -> None:
        """Raises CREDENTIAL_MISSING once the credential is deleted, revoked or expired."""
        if authorized.used:
            self._vault.confirm(authorized.used)

    def rejected(self, authorized: Authorized) -> None:
        """Upstream answered 401, so the next request gets a new token."""
        if authorized.discard:
            authorized.discard()

    async def seal(self, owner_id: str | None, purpose: str, secret: str) -> str:
        """Encrypts a secret that another part stores. With no owner, under the gateway's own data key."""
        self._known.add(secret, owner_id)
        return (await self._keyring.key_of(owner_id)).seal(f"other/{purpose}", secret)

    async def unseal(self, owner_id: str | None, purpose: str, sealed: str) -> str:
        secret = await self._keyring.unseal(owner_id, f"other/{purpose}", sealed)
        self._known.add(secret, owner_id)
        return secret

    async def _secret(self, service: str, auth: SecretAuth, agent: ActingAgent) -> Secret:
        if auth.secret:
            return await self._sources.read(auth.secret)
        if not uses_vault(auth):
            return _OWN_AWS_IDENTITY
        if agent.owner_id is None:
            raise _ownerless(service, agent)
        return await self._vault.open(agent.owner_id, service)

    async def _all_secrets(self, service: str, agent: ActingAgent) -> tuple[str, ...]:
        """One host of a service may know, and echo, what another was sent."""
        secrets = set[str]().union(*self._last_sent.get((service, agent.owner_id), {}).values())
        for auth in self._auths.get(service, ()):
            if not isinstance(auth, (NoAuth, *KEY_AUTHS)):
                with suppress(GatewayError):
                    secrets.add((await self._secret(service, auth, agent)).value)
        return tuple(sorted(secrets - {""}))

    def _prepare_reload(self, document: Document[Settings]) -> Callable[[], None]:
        def apply() -> None:
            self._auths = _auths_by_service(document.value)
            self._last_sent.clear()

        return apply


def _brings_its_own(auth: SecretAuth, request: OutboundRequest) -> bool:
    """A presigned URL gains no second credential, but may still need a client certificate.

    Anyone can add a signature to a query. So whatever stands in the credential's place is still replaced.
    """
    query = request.target.partition("?")[2]
    if not query or not _PRESIGNED.search(query) or isinstance(auth, MutualTlsAuth | PathAuth):
        return False
    if isinstance(auth, QueryAuth) and auth.name in dict(parse_qsl(query, keep_blank_values=True)):
        return False
    places = (
        {"authorization", folded_header(auth.name)} if isinstance(auth, HeaderAuth) else {"authorization"}
    )
    return not any(folded_header(name) in places for name, _ in request.headers)


def _ownerless(service: str, agent: ActingAgent) -> GatewayError:
    return missing(f"{service} takes it from the vault of the agent's owner, and {agent.id} has no owner")


def _auths_by_service(settings: Settings) -> dict[str, list[Auth]]:
    return {name: list(auths_of(service).values()) for name, service in settings.services.items()}
