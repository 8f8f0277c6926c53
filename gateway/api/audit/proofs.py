"""The routes that verify the log, and that give its checkpoints, keys and proofs."""

import asyncio
import logging
from dataclasses import dataclass, field
from typing import Annotated

import msgspec
from aiohttp import web
from msgspec import Meta

from gateway.api.audit.events import visible_record
from gateway.api.audit.query import Origin, Seq, Text, require_whole_log, view, visibility_of
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Call, Input, Route
from gateway.audit.archiving.archives import Archives
from gateway.audit.log import AuditLog
from gateway.audit.proving.chain_replay import ALTERED, Break, Verdict, Witnessed
from gateway.audit.proving.merkle import leaf_hash
from gateway.audit.proving.notes import VerifierKey
from gateway.audit.proving.proofs import MissingHash, prove_consistency, prove_inclusion, size_at
from gateway.audit.proving.verify import Verification
from gateway.audit.proving.witnessed import WitnessedTree, WitnessPolicy, with_witnesses, witnessed_trees
from gateway.audit.queries.records import Chain, EventFilter, Record, Records, Visibility
from gateway.errors import GatewayError
from gateway.identity.scopes import Scope

logger = logging.getLogger(__name__)

MAX_VERIFICATIONS = 2  # at once; others wait their turn

Size = Annotated[int, Meta(ge=0, le=2**53)]


class LogQuery(Input, kw_only=True):
    log: Origin | None = None


class CheckpointQuery(LogQuery, kw_only=True):
    cosigned: Annotated[bool, Meta(description="Give the newest one that witnesses have cosigned")] = False


class VerifyQuery(LogQuery, kw_only=True):
    limit: Annotated[Seq, Meta(description="Only this many of the newest records")] | None = None
    start_seq: Seq | None = None
    """The `seq` of the first record to verify."""
    end_seq: Seq | None = None
    """The `seq` of the last record to verify."""
    id: Annotated[Text, Meta(description="Only this event")] | None = None
    owner_id: Annotated[Text, Meta(description="Only this user's records")] | None = None
    thorough: Annotated[bool, Meta(description="Also verify the archives and this gateway's indexes")] = False
    witness: Annotated[tuple[str, ...], Meta(description="Demand this key's cosignature")] = ()
    witness_threshold: (
        Annotated[Seq, Meta(description="How many witnesses must have cosigned. By default all")] | None
    ) = None

    def __post_init__(self) -> None:
        if self.start_seq and self.end_seq and self.start_seq > self.end_seq:
            raise invalid("start_seq", "`start_seq` is after `end_seq`.")
        if self.id and (self.limit or self.start_seq or self.end_seq or self.owner_id or self.log):
            raise invalid("id", "`id` names one record, so it goes with no other choice of records.")

    def witnesses(self) -> WitnessPolicy:
        try:
            # A key that was pasted into a URL arrives with spaces for its plus signs.
            return WitnessPolicy.of((key.replace(" ", "+") for key in self.witness), self.witness_threshold)
        except ValueError as error:
            raise invalid("witness", f"`witness` is wrong: {error}.") from None


class InclusionQuery(Input, kw_only=True):
    tree_size: Annotated[Seq, Meta(description="Prove it in an earlier checkpoint's tree")] | None = None


class ConsistencyQuery(LogQuery, kw_only=True):
    old_size: Size
    """How many records the log had at the earlier time."""
    new_size: Annotated[Size, Meta(description="The later size. By default the log's size now")] | None = None


class InclusionProof(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    seq: int
    leaf_index: int
    line: str  # the stored bytes, which are what is hashed
    leaf_hash: bytes
    tree_size: int
    hashes: list[bytes]
    checkpoint: str | None  # if `tree_size` is the log's size now
    witnessed: list[WitnessedTree] = []  # each with the proof that leads to `tree_size`


class ConsistencyProof(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    old_size: int
    new_size: int
    hashes: list[bytes]
    checkpoint: str | None  # if `new_size` is the log's size now
    handovers: tuple[str, ...]
    witnessed: list[WitnessedTree] = []  # each with the proof that leads to `new_size`


class LogKeys(msgspec.Struct, frozen=True):
    log: str
    keys: list[str]  # oldest first; the last one signs today
    handovers: tuple[str, ...]


@dataclass(frozen=True)
class ProofRoutes:
    log: AuditLog
    records: Records
    archives: Archives
    _slots: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(MAX_VERIFICATIONS))

    def routes(self) -> list[Route]:
        text = ("text/plain",)
        return [
            view("/audit/verify", self.verify, summary="Verify the log", query=VerifyQuery, returns=Verdict),
            view(
                "/audit/checkpoint",
                self.checkpoint,
                summary="Get a checkpoint of the log",
                query=CheckpointQuery,
                produces=text,
            ),
            view(
                "/audit/key",
                self.key,
                summary="The key that verifies checkpoints",
                query=LogQuery,
                produces=text,
            ),
            view(
                "/audit/keys",
                self.keys,
                summary="Every key that the log has had",
                query=LogQuery,
                returns=LogKeys,
            ),
            view(
                "/audit/{id}/proof",
                self.inclusion,
                summary="Prove that an event is in the log",
                query=InclusionQuery,
                returns=InclusionProof,
            ),
            view(
                "/audit/consistency",
                self.consistency,
                summary="Prove that the log has only grown since an earlier size",
                query=ConsistencyQuery,
                returns=ConsistencyProof,
            ),
            Route(
                "POST",
                "/audit/key/rotate",
                self.rotate,
                scope=Scope.ADMIN,
                summary="Replace this gateway's signing key",
                returns=LogKeys,
            ),
        ]

    async def checkpoint(self, call: Call[CheckpointQuery]) -> web.Response:
        chain = await self.records.chain(call.query.log)
        head = await chain.head()
        if not call.query.cosigned:
            return web.Response(text=head.checkpoint)
        for newest in await witnessed_trees(chain, size_at(head)):
            return web.Response(text=newest.checkpoint)
        raise GatewayError("NOT_FOUND", "This log has no cosignature. `gateway audit witnesses` says why.")

    async def key(self, call: Call[LogQuery]) -> web.Response:
        return web.Response(text=(await (await self.records.chain(call.query.log)).keys())[-1] + "\n")

    async def keys(self, call: Call[LogQuery]) -> LogKeys:
        chain = await self.records.chain(call.query.log)
        return LogKeys(chain.origin, await chain.keys(), (await chain.head()).handovers)

    async def rotate(self, call: Call) -> LogKeys:
        await self.log.rotate_key(call.event)
        return LogKeys(self.log.origin, self.log.keys.verifier_keys(), self.log.keys.handovers)

    async def inclusion(self, call: Call[InclusionQuery]) -> InclusionProof:
        """`hashes` is an RFC 6962 inclusion proof in base64, from the leaf upward."""
        record = await visible_record(self.records, call, call.path["id"])
        chain = await self.records.chain(record.log)
        head = await chain.head()
        size = call.query.tree_size or size_at(head)
        if not record.seq <= size <= size_at(head):
            raise invalid("tree_size", f"`tree_size` must be from {record.seq} to {size_at(head)}.")
        if (line := await _line_of(chain, record)) is None:
            raise MissingHash(record.seq)
        return InclusionProof(
            seq=record.seq,
            leaf_index=record.seq - 1,
            line=line.decode(),
            leaf_hash=leaf_hash(line),
            tree_size=size,
            hashes=await prove_inclusion(chain, record.seq, size),
            checkpoint=head.checkpoint if size == size_at(head) else None,
            witnessed=await witnessed_trees(chain, size),
        )

    async def consistency(self, call: Call[ConsistencyQuery]) -> ConsistencyProof:
        query = call.query
        chain = await self.records.chain(query.log)
        head = await chain.head()
        size = size_at(head) if query.new_size is None else query.new_size
        if size > size_at(head):
            raise invalid("new_size", f"The log has only {size_at(head)} records.")
        if query.old_size > size:
            raise invalid("old_size", f"`old_size` is more than the {size} records of the newer tree.")
        return ConsistencyProof(
            old_size=query.old_size,
            new_size=size,
            hashes=await prove_consistency(chain, query.old_size, size),
            checkpoint=head.checkpoint if size == size_at(head) else None,
            handovers=head.handovers,
            witnessed=await witnessed_trees(chain, size),
        )

    async def verify(self, call: Call[VerifyQuery]) -> Verdict:
        """In a fleet, every log is checked unless `log` names one. With `witness`, each must then be
        cosigned, which a log that ended before it had witnesses cannot be.
        """
        query = call.query
        if query.thorough:
            require_whole_log(call.principal)
        visibility, witnesses = _visibility_asked_for(call), query.witnesses()
        of_one_log = query.log or query.start_seq or query.end_seq
        last_seq = query.end_seq
        async with self._slots:
            if query.id:
                record = await visible_record(self.records, call, query.id)
                verdicts, last_seq = [await self._verify_one(record)], record.seq
            else:
                logs = [query.log] if of_one_log else await self.records.logs()
                verdicts = [await self._verify_log(log, query, visibility) for log in logs]
        verdict = _combined(verdicts)
        whole = visibility == Visibility() and not (query.id or query.limit or of_one_log)
        self.log.metrics.verified(valid=verdict.valid, whole=whole)
        if verdict.broken_at:
            logger.error("the audit log does not verify", extra=msgspec.structs.asdict(verdict.broken_at))
        # The caller chooses the witnesses, so a missing cosignature raises no alert.
        if witnesses.keys:
            return _combined([await self._witnessed(each, witnesses, last_seq) for each in verdicts])
        return verdict

    async def _witnessed(self, verdict: Verdict, witnesses: WitnessPolicy, last_seq: int | None) -> Verdict:
        if not verdict.valid:
            return verdict
        chain = await self.records.chain(verdict.log)
        keys = [VerifierKey.parse(key) for key in await chain.keys()]
        return await with_witnesses(verdict, chain, keys, witnesses, last_seq=last_seq)

    def _verification(self, chain: Chain) -> Verification:
        # The writer remembers where the log ended, so a head that was put back is found too.
        written = self.log.writer.tip.tree if chain is self.log.chain else None
        return Verification(chain, saved=written, throttle=self.log.throttle, other_log=self.records.chain)

    async def _verify_one(self, record: Record) -> Verdict:
        chain = await self.records.chain(record.log)
        if await _line_of(chain, record) is None:
            return (await self._verification(chain).of_range(limit=1)).failing(Break(record.seq, ALTERED))
        return await self._verification(chain).of_range(record.seq, record.seq)

    async def _verify_log(self, log: str | None, query: VerifyQuery, visibility: Visibility) -> Verdict:
        chain = await self.records.chain(log)
        if visibility == Visibility():
            verdict = await self._verification(chain).of_range(
                query.start_seq or 1, query.end_seq, query.limit
            )
        else:
            own = EventFilter(
                log=chain.origin, visibility=visibility, start_seq=query.start_seq, end_seq=query.end_seq
            )
            if query.limit:
                oldest = await self.records.page(own, limit=1, offset=query.limit - 1)
                own = own.but(start_seq=oldest.records[0].seq) if oldest.records else own
            verdict = await self._verification(chain).of_lines(self.records.lines(own))
        if verdict.valid and (query.start_seq or 0) > verdict.total_entries:
            raise invalid("start_seq", f"The log has only {verdict.total_entries} records.")
        judge = self.archives.judge_destructions
        if judge and verdict.valid and verdict.archived_entries and visibility == Visibility():
            verdict = await judge(chain.origin, verdict)
        if query.thorough and verdict.valid:
            verdict = verdict.failing(await self.archives.first_fault(chain.origin))
        if query.thorough and verdict.valid and chain.origin == self.log.origin:
            verdict = verdict.failing(await self.log.chain.first_index_fault())
        return verdict


def _visibility_asked_for(call: Call[VerifyQuery]) -> Visibility:
    visibility, owner_id = visibility_of(call.principal), call.query.owner_id
    if owner_id is None:
        return visibility
    if not call.principal.is_user(owner_id):
        call.principal.require(Scope.AUDIT_READ_ALL)
    return Visibility(tenant_id=visibility.tenant_id, owner_id=owner_id)


def _combined(verdicts: list[Verdict]) -> Verdict:
    """Sums up the verdicts on a fleet's logs in one, which names the first log that is broken."""
    if len(verdicts) == 1:
        return verdicts[0]
    broken = next((verdict for verdict in verdicts if not verdict.valid), None)
    return Verdict(
        valid=broken is None,
        total_entries=sum(verdict.total_entries for verdict in verdicts),
        checked_entries=sum(verdict.checked_entries for verdict in verdicts),
        broken_at=broken.broken_at if broken else None,
        archived_entries=sum(verdict.archived_entries for verdict in verdicts),
        archived_until=max((verdict.archived_until or "" for verdict in verdicts), default="") or None,
        log=broken.log if broken else None,
        unchecked=tuple(sentence for verdict in verdicts for sentence in verdict.unchecked),
        witnessed=None if broken else _all_witnessed([each.witnessed for each in verdicts if each.witnessed]),
    )


def _all_witnessed(logs: list[Witnessed]) -> Witnessed | None:
    if not logs:
        return None
    return Witnessed(
        threshold=logs[0].threshold,
        entries=sum(log.entries for log in logs),
        at=max(log.at or "" for log in logs),
        unwitnessed_entries=sum(log.unwitnessed_entries for log in logs),
        cosignatures=(),
        unknown=tuple(sorted({name for log in logs for name in log.unknown})),
    )


async def _line_of(chain: Chain, record: Record) -> bytes | None:
    """Returns the record's stored line, or None if the line at its seq is missing or has another hash."""
    lines = (await chain.read(record.seq, record.seq)).lines if 0 < record.seq < 2**62 else []
    return lines[0] if lines and leaf_hash(lines[0]).hex() == record.hash else None
