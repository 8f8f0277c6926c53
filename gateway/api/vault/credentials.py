"""The vault's routes. A secret goes in, and no route gives it back."""

from datetime import UTC, datetime
from typing import Annotated, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from gateway.api.framework.fields import Reasoned, Text, given
from gateway.api.framework.paging import Page, PageQuery, page_of, paginate
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Access, Call, Input, Route
from gateway.audit.events.credentials import CREDENTIAL_RETRIEVED
from gateway.audit.queries.records import EventFilter, Records
from gateway.audit.times import parse_time
from gateway.config.live import LiveConfig
from gateway.credentials import importing
from gateway.credentials.activity import CHANGES, Use, uses_of
from gateway.credentials.checks import vault_auths
from gateway.credentials.parts import vault_parts
from gateway.credentials.vault import Credential, Deposit, Vault, Way
from gateway.errors import GatewayError
from gateway.identity.scopes import Scope
from gateway.investigation.reading import Listing, Paging, listing

Owner = Annotated[str, Meta(max_length=256, description="The user to act for, if the caller is an admin")]
Moment = Annotated[datetime, Meta(tz=True)]


class WhoseCredential(Input, kw_only=True):
    owner: Owner | None = None


class OwnersChange(Reasoned, kw_only=True):
    owner: Owner | None = None


class NewSecret(OwnersChange, kw_only=True):
    secret: str
    """The secret itself. No route ever gives it back."""
    description: Text | None = None
    """A note for the owner."""
    expires_at: Moment | None = None
    """When the credential stops being used."""

    def __repr__(self) -> str:
        return "NewSecret(...)"


class Amendment(OwnersChange, kw_only=True):
    description: Text | UnsetType | None = UNSET
    """A note for the owner."""
    expires_at: Moment | UnsetType | None = UNSET
    """When the credential stops being used. `null` means never, and a time in the past means now."""


class CredentialsQuery(PageQuery, kw_only=True):
    owner: Owner | None = None
    service: str | None = None
    status: Literal["active", "expired"] | None = None


class ActivityQuery(PageQuery, kw_only=True):
    owner: Owner | None = None
    before: Annotated[str, Meta(description="Only uses before this time")] | None = None
    include: (
        Annotated[Literal["changes"], Meta(description="Also list its storing, rotation and deletion")] | None
    ) = None


class EnvFile(OwnersChange, kw_only=True):
    dotenv: Annotated[str, Meta(description="The text of a .env file")]
    mapping: (
        Annotated[dict[str, str], Meta(description="For each service, the variable with its key")] | None
    ) = None
    overwrite: bool = False
    """Whether to replace credentials that are stored already."""
    dry_run: bool = False
    """Whether only to show what would be imported."""

    def __repr__(self) -> str:
        return "EnvFile(...)"


class ImportedVariable(msgspec.Struct, frozen=True):
    variable: str
    service: str | None
    result: Literal["imported", "would_import", "already_stored", "no_service"]


class ImportReport(msgspec.Struct, frozen=True):
    owner_id: str
    variables: list[ImportedVariable]


class ServiceSummary(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    url: str
    auth_type: str
    secret_is_multiline: bool  # a key file, which a one-line field would spoil
    uses_vault: bool  # each owner stores a credential of their own
    connectable: bool  # by POST /connections
    secret_parts: list[str] = []  # if there are any, the secret is a JSON object with these members


class CredentialRoutes:
    def __init__(self, config: LiveConfig, vault: Vault, records: Records) -> None:
        self._config = config
        self._vault = vault
        self._records = records

    def routes(self) -> list[Route]:
        manage, one = Scope.CREDENTIALS_MANAGE, "/credentials/{service}"
        return [
            Route(
                "GET",
                "/services",
                self.services,
                scope=Access.ANY_USER,
                summary="List the services, and which of them take a credential from the vault",
                query=PageQuery,
                returns=Page[ServiceSummary],
            ),
            Route(
                "GET",
                "/credentials",
                self.search,
                scope=manage,
                summary="List your credentials, or as an admin everyone's",
                query=CredentialsQuery,
                returns=Page[Credential],
            ),
            Route(
                "POST",
                "/credentials/import",
                self.import_file,
                scope=manage,
                summary="Store the secrets of a .env file, all or none",
                body=EnvFile,
                returns=ImportReport,
            ),
            Route(
                "GET",
                one,
                self.show,
                scope=manage,
                summary="Describe a credential and its versions",
                query=WhoseCredential,
                returns=Credential,
            ),
            Route(
                "PUT",
                one,
                self.store,
                scope=manage,
                summary="Store a credential, or replace its secret",
                body=NewSecret,
                returns=Credential,
            ),
            Route(
                "POST",
                f"{one}/rotate",
                self.rotate,
                scope=manage,
                summary="Replace an existing credential's secret",
                body=NewSecret,
                returns=Credential,
            ),
            Route(
                "PATCH",
                one,
                self.amend,
                scope=manage,
                summary="Change a credential's expiry or description",
                body=Amendment,
                returns=Credential,
            ),
            Route(
                "DELETE",
                one,
                self.delete,
                scope=manage,
                summary="Delete your credential, or as an admin revoke another's. Its open streams are cut",
                query=OwnersChange,
                status=204,
            ),
            Route(
                "GET",
                f"{one}/activity",
                self.activity,
                scope=Scope.AUDIT_READ,
                summary="List every use of your credential, or as an admin of everyone's",
                query=ActivityQuery,
                returns=Page[Use],
            ),
        ]

    async def services(self, call: Call[PageQuery]) -> Page[ServiceSummary]:
        summaries = (
            ServiceSummary(
                name=name,
                url=str(service.url.origin),
                auth_type="+".join(auth.type for auth in service.auths),
                secret_is_multiline=any(
                    auth.MULTILINE_SECRET for auth in vault_auths(service) or service.auths
                ),
                secret_parts=vault_parts(service),
                uses_vault=bool(vault_auths(service)),
                connectable=any(auth.connectable for auth in vault_auths(service)),
            )
            for name, service in self._config.current.services.items()
        )
        return paginate(summaries, call.query, lambda summary: summary.name)

    async def search(self, call: Call[CredentialsQuery]) -> Page[Credential]:
        query = call.query
        matches = (
            one
            for one in self._vault.visible_to(call.principal)
            if query.owner in (None, one.owner_id)
            and query.service in (None, one.service)
            and query.status in (None, one.status)
        )
        return paginate(matches, query, lambda credential: credential.id)

    async def show(self, call: Call[WhoseCredential]) -> Credential:
        return self._vault.get(self._vault.owner_for(call.principal, call.query.owner), call.path["service"])

    async def store(self, call: Call[None, NewSecret]) -> Credential:
        return await self._deposit(call, "stored")

    async def rotate(self, call: Call[None, NewSecret]) -> Credential:
        return await self._deposit(call, "rotated")

    async def _deposit(self, call: Call[None, NewSecret], way: Way) -> Credential:
        body = call.body
        owner_id = self._vault.owner_for(call.principal, body.owner)
        deposit = Deposit(
            service=call.path["service"],
            secret=body.secret,
            description=body.description,
            expires_at=body.expires_at and _in_utc(body.expires_at),
        )
        [credential] = await self._vault.store(call.event, owner_id, [deposit], way, body.reason)
        return credential

    async def amend(self, call: Call[None, Amendment]) -> Credential:
        body = call.body
        owner_id = self._vault.owner_for(call.principal, body.owner)
        changes = given(body, "owner")
        if body.expires_at:
            changes["expires_at"] = _in_utc(body.expires_at)
        return await self._vault.amend(call.event, owner_id, call.path["service"], changes, body.reason)

    async def delete(self, call: Call[OwnersChange]) -> None:
        owner_id = self._vault.owner_for(call.principal, call.query.owner)
        await self._vault.delete(
            call.principal, call.event, owner_id, call.path["service"], call.query.reason
        )

    async def import_file(self, call: Call[None, EnvFile]) -> ImportReport:
        body = call.body
        owner_id = self._vault.owner_for(call.principal, body.owner)
        variables = importing.read_variables(body.dotenv)
        report, deposits = [], []
        for found in importing.match(variables, self._config.current.services, body.mapping or {}):
            if self._vault.find(owner_id, found.service) and not body.overwrite:
                report.append(ImportedVariable(found.variable, found.service, "already_stored"))
                continue
            secret = importing.secret_of(variables, found.variable)
            deposits.append(await self._vault.checked(Deposit(service=found.service, secret=secret)))
            report.append(
                ImportedVariable(
                    found.variable, found.service, "would_import" if body.dry_run else "imported"
                )
            )
        if deposits and not body.dry_run:
            await self._vault.store(call.event, owner_id, deposits, "imported", body.reason)
        unmatched = sorted(variables.keys() - {line.variable for line in report})
        return ImportReport(
            owner_id, report + [ImportedVariable(name, None, "no_service") for name in unmatched]
        )

    async def activity(self, call: Call[ActivityQuery]) -> Page[Use]:
        query, principal = call.query, call.principal
        owner_id = query.owner or (None if principal.has(Scope.TENANT_ADMIN) else principal.id)
        if owner_id and not self._vault.shows_owner(principal, owner_id):
            raise GatewayError("NOT_FOUND", f"There is no user {owner_id[:80]!r}.", field="owner")
        try:
            before = None if query.before is None else parse_time(query.before)
        except ValueError as error:
            raise invalid("before", f"{error}.") from None
        retrievals = EventFilter(
            type=(CREDENTIAL_RETRIEVED.name, *(CHANGES if query.include else ())),
            owner_id=owner_id,
            service=call.path["service"],
            end_time=before,
            visibility=principal.visibility,
        )
        page = await page_of(self._uses(retrievals, query.paging()))
        if not page.total:
            self._vault.service(call.path["service"])  # a mistyped name must not pass for "never used"
        return page

    async def _uses(self, retrievals: EventFilter, paging: Paging) -> Listing[Use]:
        found = await listing(self._records, retrievals, paging)
        return found.of(await uses_of(found.items, self._records))


def _in_utc(expiry: datetime) -> datetime:
    try:
        return expiry.astimezone(UTC)
    except OverflowError:
        raise invalid("expires_at", "`expires_at` is out of range.") from None
