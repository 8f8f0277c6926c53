"""What a run touched, as nodes and counted edges."""

from collections import Counter
from typing import Literal

import msgspec

from gateway.audit.events.actions import ACTION_AUTHORIZED, ACTION_DENIED, ACTION_PROPOSED
from gateway.audit.events.credentials import CREDENTIAL_RETRIEVED
from gateway.audit.queries.records import EventFilter, Records, Scalar
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.investigation.approvals import ApprovalHistory
from gateway.investigation.runs import RunView

MAX_RESOURCES = 200  # the most used; the edges to their services count every request

NodeKind = Literal["agent", "run", "service", "resource", "credential", "user"]
RELATION_OF: dict[Scalar, str] = {
    ACTION_AUTHORIZED.name: "called",
    ACTION_DENIED.name: "was_denied",
    ACTION_PROPOSED.name: "proposed",
}


class Node(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    kind: NodeKind
    label: str


class Edge(msgspec.Struct, frozen=True, kw_only=True):
    source: str
    target: str
    relation: str
    count: int


class Graph(msgspec.Struct, frozen=True, kw_only=True):
    nodes: list[Node]
    edges: list[Edge]
    truncated: bool


async def graph_of(
    records: Records, of_run: EventFilter, run: RunView, children: list[str], approvals: list[ApprovalHistory]
) -> Graph:
    nodes: dict[str, Node] = {}
    edges: Counter[tuple[str, str, str]] = Counter()

    def node(kind: NodeKind, label: object, within: str = "") -> str:
        id = f"{kind}:{within}{label}"
        return nodes.setdefault(id, Node(id=id, kind=kind, label=str(label))).id

    centre = node("run", run.id)
    edges[node("agent", run.agent_id), centre, "ran"] = 1
    if run.parent_run_id:
        edges[node("run", run.parent_run_id), centre, "started"] = 1
    for child in children:
        edges[centre, node("run", child), "started"] = 1
    for approval in approvals:
        for person in approval.decided_by:
            edges[node("user", person), centre, "denied" if approval.status == "denied" else "approved"] += 1

    verdicts = of_run.but(type=VERDICTS)
    for group in await records.aggregate(verdicts, by=("type", "service")):
        edges[centre, node("service", group.key[1] or "(none)"), RELATION_OF[group.key[0]]] += group.count
    by_target = ("type", "service", "metadata.method", "metadata.host", "metadata.path")
    resources = await records.aggregate(verdicts, by=by_target, limit=MAX_RESOURCES + 1)
    for group in resources[:MAX_RESOURCES]:
        type, service, method, host, path = group.key
        resource = node("resource", f"{method} {host or ''}{path or ''}", within=f"{service or ''} ")
        edges[node("service", service or "(none)"), resource, RELATION_OF[type]] += group.count
    for group in await records.aggregate(
        of_run.but(type=CREDENTIAL_RETRIEVED.name), by=("service", "resource_id")
    ):
        edges[node("service", group.key[0]), node("credential", group.key[1]), "used"] += group.count

    return Graph(
        nodes=list(nodes.values()),
        edges=[
            Edge(source=source, target=target, relation=relation, count=count)
            for (source, target, relation), count in edges.items()
        ],
        truncated=len(resources) > MAX_RESOURCES,
    )
