"""The routes that gather everything about one actor or credential, and that list anomalies."""

from typing import Annotated

from msgspec import Meta

from gateway.api.audit.query import AnyOf, view
from gateway.api.framework.paging import Page, page_of
from gateway.api.framework.routes import Call, Route
from gateway.api.investigation.view_query import PagedViewQuery, ViewRoutes, in_metadata
from gateway.audit.event import ActorType
from gateway.audit.events.security import SECURITY_MISUSE_DETECTED, SECURITY_VIOLATION
from gateway.investigation.anomalies import Anomaly, anomaly_page
from gateway.investigation.baselines import AnomalyKind
from gateway.investigation.forensics import Dossier, dossier_on


class ActorQuery(PagedViewQuery, kw_only=True):
    actor_type: Annotated[
        tuple[ActorType, ...], Meta(description="Which is meant, if a user and an agent share the name")
    ] = ()


class CredentialQuery(PagedViewQuery, kw_only=True):
    resource_id: AnyOf = ()


class AnomaliesQuery(PagedViewQuery, kw_only=True):
    kind: tuple[AnomalyKind, ...] = ()


class ForensicRoutes(ViewRoutes):
    def routes(self) -> list[Route]:
        return [
            view(
                "/audit/forensic/actors/{id}",
                self.actor,
                "Everything that one user or agent did",
                query=ActorQuery,
                returns=Dossier,
            ),
            view(
                "/audit/forensic/credentials/{service}",
                self.credential,
                "Everything that happened to a service's credential; `owner_id` says whose",
                query=CredentialQuery,
                returns=Dossier,
            ),
            view(
                "/audit/forensic/anomalies",
                self.anomalies,
                "List unusual behaviour of agents, with the evidence",
                query=AnomaliesQuery,
                returns=Page[Anomaly],
            ),
        ]

    async def actor(self, call: Call[ActorQuery]) -> Dossier:
        wanted = await self.wanted(call, actor_id=(call.path["id"],))
        return await dossier_on(self.records, wanted, call.query.paging())

    async def credential(self, call: Call[CredentialQuery]) -> Dossier:
        types = ("credential.*", "connection.*", SECURITY_VIOLATION.name)
        wanted = await self.wanted(call, service=(call.path["service"],), type=types)
        return await dossier_on(self.records, wanted, call.query.paging())

    async def anomalies(self, call: Call[AnomaliesQuery]) -> Page[Anomaly]:
        wanted = await self.wanted(call, type=(SECURITY_MISUSE_DETECTED.name,))
        wanted = wanted.but(metadata=in_metadata({"kind": call.query.kind}))
        return await page_of(anomaly_page(self.records, wanted, call.query.paging()))
