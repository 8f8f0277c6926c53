"""The ledger of a gateway in a fleet, which takes no fleet-wide lock.

A gateway writes its own shares as rows of the table `spending`. Of the others it reads only the sum for each
account that has changed, and only while a quota, a budget or an open run needs it. These sums lag behind, so
it is the leases of `fleet.allowances` that keep spending within a limit. The usage that the API shows for an
agent can be 12 s old.
"""

import asyncio
import math
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import msgspec

from gateway.control.control import Control
from gateway.runs.ledger import FORGET_GATEWAY_AFTER, Ledger, Saved, Share, Spending
from gateway.storage.postgres import STALL_LIMIT, Database
from gateway.storage.postgres_schema import SCHEMA
from gateway.storage.store import StoreError

OTHERS = ""  # as the gateway of a share: the sum of all the other gateways
OVERLAP = timedelta(seconds=STALL_LIMIT + 2)  # a row can be committed this long after it was written
OLDER_GATEWAY_TERM = 600.0  # for how long one that has saved its spending is taken to be running
UNREAD_SAVE_INTERVAL = 10.0  # while no budget or run needs the shares; the log covers a crash meanwhile
UNASKED_READ_INTERVAL = 10.0  # while no request here depends on what the others have spent
FRESH_FOR = 2.0  # seconds after a read, and after a request that depended on one
CATCH_UP_TIMEOUT = 1.0
NEVER = datetime.fromtimestamp(0, UTC)

_OWN_SHARES = "SELECT account, requests, tokens, cost, used_at FROM spending WHERE gateway = $1"
_OWN_SAVE = "SELECT at, open_calls FROM spending_saves WHERE gateway = $1"
_OTHERS = f"SELECT * FROM {SCHEMA}.spent_by_others($1, $2, $3, $4)"
_SAVE = """
    WITH shares AS (
        INSERT INTO spending SELECT account, $1::text, requests, tokens, cost, used_at
        FROM json_to_recordset($2::text::json)
            AS share (account text, requests bigint, tokens numeric, cost float8, used_at float8)
        ON CONFLICT (account, gateway) DO UPDATE SET requests = excluded.requests, tokens = excluded.tokens,
            cost = excluded.cost, used_at = excluded.used_at, saved_at = excluded.saved_at
    ), save AS (
        INSERT INTO spending_saves VALUES ($1, $3, $4)
        ON CONFLICT (gateway) DO UPDATE SET at = excluded.at, open_calls = excluded.open_calls
    )
    SELECT at FROM spending_saves WHERE gateway = $1
"""
# A row that is locked is being saved, and its gateway prunes it afterwards.
_PRUNE = """
    WITH saves AS (
        DELETE FROM spending_saves WHERE gateway IN (
            SELECT gateway FROM spending_saves WHERE at < now() - $2::interval FOR UPDATE SKIP LOCKED
        )
    ), leases AS (  -- a run's name can be used again
        DELETE FROM allowance_leases WHERE (account, measure, gateway) IN (
            SELECT account, measure, gateway FROM allowance_leases
            WHERE account = ANY($1) AND starts_with(account, 'run:') FOR UPDATE SKIP LOCKED
        )
    )
    DELETE FROM spending WHERE (account, gateway) IN (
        SELECT account, gateway FROM spending WHERE account = ANY($1) FOR UPDATE SKIP LOCKED
    )
"""


class FleetLedger(Ledger):
    def __init__(self, control: Control, gateway: str, database: Database) -> None:
        super().__init__(control, gateway)
        self.database = database
        self._shares.clear()  # the database copies the shares that are documents into the table
        self._saved: Saved | None = None
        self._runs_read_at = self._periods_read_at = NEVER  # by the database's clock
        self._older_gateway_until = 0.0
        self._unread_save_at = 0.0  # when to save next, though nothing needs it
        self._is_needed = True
        self._read_at = self._asked_at = -math.inf  # by the monotonic clock
        self._catching_up: asyncio.Task[None] | None = None
        self._saving = asyncio.Lock()
        self.on_prune: Callable[[Collection[str]], None] | None = None
        self._saves.watch(self._note_older_gateway)

    async def load(self) -> None:
        for row in await self.database.rows(_OWN_SHARES, self._gateway):
            self._put(self._gateway, *row)
        for at, open_calls in await self.database.rows(_OWN_SAVE, self._gateway):
            self._saved = Saved(at, tuple(open_calls))
        await self.read_others(of_runs=True, of_periods=True)

    @property
    def _last_save(self) -> Saved | None:
        return self._saved or super()._last_save

    def spent(self, account: str) -> Spending:
        self._asked_at = time.monotonic()
        return super().spent(account)

    def requests_elsewhere(self, account: str) -> int:
        share = self._shares.get(account, {}).get(OTHERS)
        return share.requests if share else 0

    async def follow(self, *, of_runs: bool, of_periods: bool) -> None:
        """Reads the others' spending if a request has just depended on it, and otherwise now and then."""
        now, self._is_needed = time.monotonic(), of_runs or of_periods
        if now - self._asked_at < FRESH_FOR or now - self._read_at >= UNASKED_READ_INTERVAL:
            await self.read_others(of_runs=of_runs, of_periods=of_periods)

    async def catch_up(self) -> None:
        async def read() -> None:
            with suppress(StoreError):
                await self.read_others(of_runs=True, of_periods=True)

        if self._catching_up is None or self._catching_up.done():
            self._catching_up = asyncio.create_task(read())  # which outlasts a caller that is cancelled
        await asyncio.wait([self._catching_up], timeout=CATCH_UP_TIMEOUT)

    async def catch_up_if_behind(self) -> None:
        if time.monotonic() - self._read_at >= FRESH_FOR:
            await self.catch_up()

    async def read_others(self, *, of_runs: bool, of_periods: bool) -> None:
        """Updates what the other gateways have spent in runs, or in hours, days and months."""
        self._is_needed = of_runs or of_periods
        if not self._is_needed:
            return
        read_at = [self._runs_read_at] * of_runs + [self._periods_read_at] * of_periods
        saved = self._saved
        (now, own_save, *_), *changed = await self.database.bare_rows(
            _OTHERS, self._gateway, min(read_at) - OVERLAP, of_runs, of_periods
        )
        for row in changed:
            self._put(OTHERS, *row[2:])
        self._runs_read_at = now if of_runs else self._runs_read_at
        self._periods_read_at = now if of_periods else self._periods_read_at
        self._read_at = time.monotonic()
        self._save_all_if_lost(saved, own_save)

    @property
    def is_save_due(self) -> bool:
        return self._is_needed or time.monotonic() >= self._unread_save_at

    async def save_all(self) -> None:
        self._unsaved.update(self._shares)
        await self.save()

    async def save(self) -> None:
        async with self._saving:
            await self._save()

    async def _save(self) -> None:
        self._post_charges()
        if not self._unsaved and self._saved:
            return
        saving, self._unsaved = self._unsaved, set()
        shares = [share for account in saving if (share := self._shares.get(account, {}).get(self._gateway))]
        before, now = self._saved, Saved(datetime.now(UTC), tuple(self.open_calls))
        encoded = msgspec.json.encode(shares).decode()
        try:
            found = await self.database.value(_SAVE, self._gateway, encoded, now.at, now.open_calls)
            self._saved, self._unread_save_at = now, time.monotonic() + UNREAD_SAVE_INTERVAL
            self._save_all_if_lost(before, found)
            if time.monotonic() < self._older_gateway_until:
                await self._save_as_documents(msgspec.json.decode(encoded, type=list[Share]))
        except BaseException:
            self._unsaved |= saving
            raise

    async def prune(self, in_use: Callable[[str], bool]) -> None:
        if all(map(in_use, self._shares)):
            return
        await self._control.catch_up()  # another gateway may have opened the run
        over = [account for account in self._shares if not in_use(account)]
        if self.on_prune:
            self.on_prune(set(over))
        await self.database.rows(_PRUNE, over, FORGET_GATEWAY_AFTER)
        if any(not in_use(share.account) for share in self._stored.values()):
            await super().prune(in_use)
        self._shares = {account: shares for account, shares in self._shares.items() if in_use(account)}

    def _put(
        self, gateway: str, account: str, requests: int, tokens: int, cost: float, used_at: float
    ) -> None:
        share = Share(account, gateway, int(requests), int(tokens), cost, used_at)
        self._shares.setdefault(account, {})[gateway] = share

    def _save_all_if_lost(self, saved: Saved | None, found: datetime | None) -> None:
        """A database that lacks the last save has gone back in time, and needs every share again."""
        if saved and (found is None or found < saved.at):
            self._unsaved.update(self._shares)

    # Gateways of the release before this table read and write shares as documents.

    def _take_share_of_another(self, key: str, old: Share | None, new: Share | None) -> None:
        """Does nothing, since the sum in the table includes that share."""

    def _note_older_gateway(self, gateway: str, old: Saved | None, new: Saved | None) -> None:
        if new:
            if time.monotonic() >= self._older_gateway_until:
                self._unsaved.update(self._shares)
            self._older_gateway_until = time.monotonic() + OLDER_GATEWAY_TERM

    async def _save_as_documents(self, shares: list[Share]) -> None:
        async with self._control.change() as change:
            for share in shares:
                change.put(self._stored, share.key, share)
