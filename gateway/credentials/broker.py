"""The broker, which the proxy calls to put a service's credential into a request."""

import re
from collections.abc import Callable
from contextlib import suppress

import msgspec

from gateway.audit.events.credentials import CredentialUse
from gateway.config.auth import Auth, NoAuth, SecretAuth, uses_vault
from gateway.config.documents import Document
from gateway.config.live import LiveConfig
from gateway.config.secret_values import describe_absence, is_absent
from gateway.config.settings import Settings
from gateway.credentials.auth.auth_type import auth_type_of
from gateway.credentials.auth.presenter import AuthPresenter
from gateway.credentials.checks import auths_of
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
        presenter: AuthPresenter,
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
        """Whether the body must be read before `authorize`, because the credential signs its hash."""
        needs_hash = auth_type_of(type(auth)).needs_body_hash
        return needs_hash is not None and not _is_presigned(auth, request) and needs_hash(request)

    def ensure_present(self, service: str, auth: Auth, request: OutboundRequest, agent: ActingAgent) -> None:
        """Raises CREDENTIAL_MISSING where that is known without opening or fetching a secret."""
        if isinstance(auth, NoAuth) or _is_presigned(auth, request):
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
        """Gives the request with the credential in place of whatever the agent put there.

        It raises CREDENTIAL_MISSING if there is no usable secret. The credential can be revoked while this
        waits, so call `confirm` on the result before sending it.
        """
        if isinstance(auth, NoAuth) or _is_presigned(auth, request):
            return Authorized(request=request, secrets=await self._all_secrets(service, agent))
        secret = await self._secret(service, auth, agent)
        try:
            # The vault checked the secret against the auth of that day, which may have changed since.
            if "\n" in secret.value and not auth.MULTILINE_SECRET:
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
        """Discards the cached token after upstream answered 401, so that the next request gets a new one."""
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
        if provider := auth.own_identity_provider:
            return Secret(value="", id=f"own_identity:{provider}")
        if agent.owner_id is None:
            raise _ownerless(service, agent)
        return await self._vault.open(agent.owner_id, service)

    async def _all_secrets(self, service: str, agent: ActingAgent) -> tuple[str, ...]:
        """Gives the secrets of all hosts of the service, since one host may echo what another was sent."""
        secrets = set[str]().union(*self._last_sent.get((service, agent.owner_id), {}).values())
        for auth in self._auths.get(service, ()):
            if not (isinstance(auth, NoAuth) or auth.MULTILINE_SECRET):
                with suppress(GatewayError):
                    secrets.add((await self._secret(service, auth, agent)).value)
        return tuple(sorted(secrets - {""}))

    def _prepare_reload(self, document: Document[Settings]) -> Callable[[], None]:
        def apply() -> None:
            self._auths = _auths_by_service(document.value)
            self._last_sent.clear()

        return apply


def _is_presigned(auth: Auth, request: OutboundRequest) -> bool:
    """Whether the request is a presigned URL, which is sent with no second credential.

    Anyone can add a signature to a query. So a request with anything in the credential's place does not count
    as presigned, and that place is still overwritten.
    """
    query = request.target.partition("?")[2]
    if not query or not _PRESIGNED.search(query):
        return False
    if auth_type_of(type(auth)).applies_to_presigned(auth, request):
        return False
    places = {"authorization", folded_header(auth.key_header or "authorization")}
    return not any(folded_header(name) in places for name, _ in request.headers)


def _ownerless(service: str, agent: ActingAgent) -> GatewayError:
    return missing(f"{service} takes it from the vault of the agent's owner, and {agent.id} has no owner")


def _auths_by_service(settings: Settings) -> dict[str, list[Auth]]:
    return {name: list(auths_of(service).values()) for name, service in settings.services.items()}
