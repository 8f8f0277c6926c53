"""Checks a stored log against its signed head. Only the keys are trusted.

A check of one user's records proves that each record that a query finds is as signed, and not that none was
hidden from the query. A caller without `audit:read_all`, or in a tenant, always gets that check. A copy of a
running gateway's database must come from a backup, because the newest records lie in audit.db-wal.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import aclosing
from dataclasses import dataclass, field
from functools import partial

import msgspec

from gateway.audit.archiving.receipts import ARCHIVED, DROPPED, ArchiveReceipt
from gateway.audit.backends.sqlite.chain import SqliteChain
from gateway.audit.backends.sqlite.database import UnreadableLog
from gateway.audit.proving.bundle import Omitted, Pages, interleave
from gateway.audit.proving.chain_replay import Broken, ChainReplay, Verdict
from gateway.audit.proving.merkle import Node, TreeEdge, check_inclusion, cover, leaf_hash, stored_nodes
from gateway.audit.proving.notes import (
    Checkpoint,
    VerifierKey,
    check_earlier_signature,
    lacks_first_key,
    open_checkpoint,
)
from gateway.audit.proving.proofs import MissingHash, node_hashes, prove_inclusion, root_at
from gateway.audit.queries.records import Chain, Head, RecordRange, Removed, read_record
from gateway.audit.queries.throttle import ReadThrottle

MAX_RECEIPTS_HELD = 32
FIRST_KEY_ADVICE = "`gateway audit key --all` prints that key."
EARLY_HANDOVERS = (
    f"the key handovers from before the key given, which needs the log's first. {FIRST_KEY_ADVICE}"
)
EARLY_SIGNATURE = f"the saved checkpoint's signature, which needs the log's first key. {FIRST_KEY_ADVICE}"
LOST = (
    "the fleet's database lacks {:,} records that their gateway dropped after it had shipped them, as after "
    "a restore from an older backup; the rest of the log verifies"
)


@dataclass
class Verification:
    """One verification of one stored log, in bounded memory. Call `of_range` or `of_lines`, once."""

    chain: Chain
    keys: Sequence[VerifierKey] | None = None  # None: the log's present key, as its gateway knows it
    saved: Checkpoint | None = None  # seen earlier; the log must still begin with that tree
    throttle: ReadThrottle = field(default_factory=ReadThrottle)
    other_log: Callable[[str], Awaitable[Chain]] | None = None  # where a fleet's receipts are
    saved_note: str | None = None  # the note that `saved` was read from, if someone handed it over

    def __post_init__(self) -> None:
        self._replay = ChainReplay()
        self._receipts: dict[tuple[str | None, int], tuple[ArchiveReceipt, bytes]] = {}
        self._lost: tuple[int, int] | None = None  # the first that a shipped copy has lost, and how many
        self._archived = 0
        self._archived_until = ""
        self._unchecked: list[str] = []
        self._walked: tuple[int, int] | None = None

    async def of_range(
        self, first_seq: int = 1, last_seq: int | None = None, limit: int | None = None
    ) -> Verdict:
        """Checks that each record of the range, or its last `limit`, is as signed or has a receipt."""
        return await self._run(partial(self._walk, first_seq, last_seq, limit))

    async def of_lines(self, pages: Pages) -> Verdict:
        """Checks that each of these lines is as it was signed. It does not notice a missing line."""
        async with aclosing(pages):
            return await self._run(partial(self._sample, pages))

    async def _run(self, replay: Callable[[], Awaitable[None]]) -> Verdict:
        head = broken = None
        self._tree = Checkpoint(self.chain.origin, 0, b"")
        try:
            head = await self._open()
            await replay()
            await self._compare_roots()
            await self._compare_with_saved()
            if self.saved_note:
                self._unchecked += check_saved_signature(self.saved_note, self._trusted, head.handovers)
            if head.stray_seq is not None:
                raise Broken(head.stray_seq, "the record was inserted: the signed head does not cover it")
            if head.fault:
                raise Broken(1, head.fault)
            await self._compare_summaries()
            if self._lost:
                raise Broken(self._lost[0], LOST.format(self._lost[1]))
        except Broken as error:
            broken = error
        except MissingHash as error:
            broken = Broken(error.seq, "from here on, a record or a stored hash is missing or altered")
        except UnreadableLog as error:
            broken = Broken(self._replay.next_seq, f"the database cannot be read from here on: {error.cause}")
        return Verdict(
            valid=broken is None,
            total_entries=self._tree.size,
            checked_entries=self._replay.checked,
            broken_at=broken.at if broken else None,
            archived_entries=self._archived,
            archived_until=self._archived_until or None,
            log=self._tree.origin,
            checkpoint=head.checkpoint if head else None,
            unchecked=tuple(self._unchecked),
        )

    async def _open(self) -> Head:
        try:
            # The key is read first: if it is rotated meanwhile, the head has the handover.
            self._trusted = self.keys or await _present_key(self.chain)
            head = await self.chain.head()
            self._tree = Checkpoint.read(head.checkpoint)
            open_checkpoint(head.checkpoint, self._trusted, head.handovers)
            if not self.keys:
                # From the first key on, so that no handover can be altered or dropped.
                first_key = VerifierKey.parse((await self.chain.keys())[0])
                open_checkpoint(head.checkpoint, [first_key], head.handovers)
            elif lacks_first_key(self.keys, head.handovers):
                self._unchecked.append(EARLY_HANDOVERS)
            self._edge = TreeEdge(self._tree.size, head.edge)
            if self._edge.frontier().root() != self._tree.root:
                raise ValueError("its hashes are not those that were signed")
        except ValueError as error:
            raise Broken(max(1, self._tree.size), f"the log's head is not genuine: {error}") from None
        return head

    async def _walk(self, first_seq: int, last_seq: int | None, limit: int | None) -> None:
        size = self._tree.size
        last = min(last_seq or size, size)
        first = min(max(first_seq, last - limit + 1 if limit else 1), last + 1)
        self._walked = first, last
        await self._skip(0, first - 1)
        reading = self._read_from(first, last)
        try:
            while reading:
                end, page = await reading
                reading = self._read_from(end + 1, last)
                # This wait also lets that read begin, so it runs while this page is hashed.
                stored = await self.chain.nodes(stored_nodes(self._replay.frontier.size, end))
                started = time.thread_time()
                await self._take(page, end)
                await self._compare_nodes(self._replay.frontier.take_completed(), stored)
                await self.throttle.rest(time.thread_time() - started)
        finally:
            if reading:
                await asyncio.gather(reading, return_exceptions=True)
        if first <= last < size:
            [last_leaf] = await node_hashes(self.chain, [(0, last - 1)])
            self._replay.end_with(last_leaf)
        await self._skip(last, size)

    def _read_from(self, first: int, last: int) -> "asyncio.Task[tuple[int, RecordRange]] | None":
        async def read(end: int) -> tuple[int, RecordRange]:
            return end, await self.chain.read(first, end)

        return (
            asyncio.create_task(read(min(first + self.throttle.page_size - 1, last)))
            if first <= last
            else None
        )

    async def _skip(self, start: int, end: int) -> None:
        nodes = list(cover(start, end))
        for (level, _), hash in zip(nodes, await node_hashes(self.chain, nodes), strict=True):
            self._replay.skip(hash, level)
        self._replay.frontier.take_completed()

    async def _take(self, page: RecordRange, end: int) -> None:
        replay = self._replay
        end = min(end, page.misfiled_seq or end)
        if len(page.seqs) == end - replay.frontier.size and page.seqs[-1] == end:
            replay.add(page.lines)
        else:
            line_at = dict(zip(page.seqs, page.lines, strict=False))
            for seq in range(replay.next_seq, end + 1):
                if seq in line_at:
                    replay.add([line_at[seq]])
                else:
                    replay.settle()
                    replay.skip(await self._account_for(seq, page.removed.get(seq)))
        if page.misfiled_seq:
            replay.settle()
            raise Broken(end, "the record, or the index entry that filters find it by, was altered")

    async def _account_for(self, seq: int, removed: Removed | None) -> bytes:
        """Returns the hash of an absent record. Raises Broken unless a signed receipt lists it."""
        if removed is None:
            raise Broken(seq, "the record is missing")
        place = (removed.voucher_log, removed.voucher_seq)
        try:
            if place not in self._receipts:
                if len(self._receipts) >= MAX_RECEIPTS_HELD:
                    self._receipts.clear()
                receipt = await self._signed_receipt(*place)
                self._receipts[place] = receipt, receipt.bits()
            receipt, bits = self._receipts[place]
            if receipt.log != self._tree.origin or not receipt.lists(seq, bits):
                raise ValueError("it does not list this one")
        except (ValueError, msgspec.DecodeError) as error:
            reason = f"the record was deleted, and record {removed.voucher_seq} does not account for that"
            raise Broken(seq, f"{reason}: {error}") from None
        # A record of dropping names no category, and accounts only for the gateway's own copy.
        if not receipt.categories and not isinstance(self.chain, SqliteChain):
            first, count = self._lost or (seq, 0)
            self._lost = first, count + 1
            return removed.hash
        self._archived += 1
        self._archived_until = max(self._archived_until, receipt.newest)
        return removed.hash

    async def _signed_receipt(self, log: str | None, seq: int) -> ArchiveReceipt:
        chain, keys = self.chain, self._trusted
        if log and log != self._tree.origin and self.other_log:
            chain = await self.other_log(log)
            keys = await _present_key(chain)
        head = await chain.head()  # anew, because retention may have run since this verification began
        tree = open_checkpoint(head.checkpoint, keys, head.handovers)
        if not 1 <= seq <= tree.size or not (lines := (await chain.read(seq, seq)).lines):
            raise ValueError("it is missing")
        proof = await prove_inclusion(chain, seq, tree.size)
        if not check_inclusion(leaf_hash(lines[0]), seq - 1, tree.size, proof, tree.root):
            raise ValueError("it is not as it was signed")
        record = read_record(lines[0], tree.origin)
        return ArchiveReceipt.of(record, DROPPED if record.type == DROPPED else ARCHIVED)

    async def _compare_nodes(self, computed: dict[Node, bytes], stored: dict[Node, bytes]) -> None:
        for node, hash in computed.items():
            if stored.get(node) != hash:
                await self._look_ahead()
                if (node[1] + 1) << node[0] == self._tree.size:
                    await self._compare_edge()
                raise Broken.within(node, "the tree's stored hash does not match")

    async def _look_ahead(self) -> None:
        """Raises Broken if the last record read is the altered one, which the records after it show."""
        replay = self._replay
        following = await self.chain.read(replay.next_seq, min(replay.next_seq + 1, self._tree.size))
        if following.seqs[:1] == [replay.next_seq]:
            replay.add(following.lines)
        replay.settle(self._edge.last_leaf if replay.frontier.size == self._tree.size else None)

    async def _sample(self, pages: Pages) -> None:
        async with aclosing(interleave(self.chain, pages, self._tree.size)) as pieces:
            async for parts in pieces:
                for part in parts:
                    if isinstance(part, Omitted):
                        part.replay(self._replay)
                    else:
                        self._replay.add([part])
                if computed := self._replay.frontier.take_completed():
                    await self._compare_nodes(computed, await self.chain.nodes(list(computed)))

    async def _compare_roots(self) -> None:
        self._replay.settle(self._edge.last_leaf)
        if self._replay.frontier.root() != self._tree.root:
            await self._compare_edge()
            raise Broken(1, "the records, or the stored hashes beside them, do not add up to the signed root")

    async def _compare_edge(self) -> None:
        """Raises Broken at the first subtree whose hash is not that in the signed head, if there is one."""
        found = await node_hashes(self.chain, self._edge.nodes)
        for node, hash, signed in zip(self._edge.nodes, found, self._edge.hashes, strict=True):
            if hash != signed:
                raise Broken.within(node, "the records do not add up to the signed root")

    async def _compare_summaries(self) -> None:
        if self._walked and isinstance(self.chain, SqliteChain):
            fault = await self.chain.first_summary_fault(*self._walked, self._tree.size, self.throttle)
            if fault:
                raise Broken(fault.seq, fault.reason)

    async def _compare_with_saved(self) -> None:
        if self.saved and self.saved != self._tree:
            root = await root_at(self.chain, self.saved.size) if self.saved.size <= self._tree.size else None
            compare_with_saved(self.saved, self._tree, root)


def compare_with_saved(saved: Checkpoint, tree: Checkpoint, root_then: bytes | None) -> None:
    """Raises Broken unless the log, whose first `saved.size` records have this root, goes on from `saved`."""
    if saved.origin != tree.origin:
        raise Broken(1, f"the saved checkpoint is of another log, {saved.origin}")
    if saved.size > tree.size:
        reason = f"the log had {saved.size} records at an earlier checkpoint, so this is an older copy"
        raise Broken(tree.size + 1, reason)
    if root_then != saved.root:
        raise Broken(max(1, saved.size), "the records up to here are not those of the saved checkpoint")


def check_saved_signature(note: str, keys: Sequence[VerifierKey], handovers: Sequence[str]) -> list[str]:
    """Raises Broken if a saved checkpoint's signature is wrong. Returns what could not be checked."""
    try:
        return [] if check_earlier_signature(note, keys, handovers) else [EARLY_SIGNATURE]
    except ValueError as error:
        raise Broken(1, str(error)) from None


async def _present_key(chain: Chain) -> list[VerifierKey]:
    return [VerifierKey.parse((await chain.keys())[-1])]
