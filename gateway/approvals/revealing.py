"""Stores the revealed views of approvals, encrypted, and records each time that one is opened."""

import asyncio
import zlib

import msgspec

from gateway.approvals.approval import Approval
from gateway.approvals.preview import OwnersMask, Preview, with_each_text
from gateway.approvals.store import ApprovalStore
from gateway.audit.event import Event
from gateway.audit.events.approvals import APPROVAL_REVEALED
from gateway.audit.log import AuditLog
from gateway.control.change import Change
from gateway.credentials.cipher import Cipher
from gateway.errors import GatewayError

_WRITTEN_BY_AGENT = ("query", "headers", "other_headers", "operations", "body")


class RevealedViews:
    def __init__(self, store: ApprovalStore, log: AuditLog, mask: OwnersMask) -> None:
        self._store = store
        self._log = log
        self.redactor = log.redactor
        self._mask = mask
        # Every gateway of a fleet has this key, also one that has no vault.
        self._cipher = Cipher(log.redactor.derived_key("revealed views"))
        self._sealed = store.control.collection("revealed_views", str)  # by the approval's id

    def seal(self, approval_id: str, view: Preview) -> str:
        return self._cipher.encrypt(zlib.compress(msgspec.json.encode(view)), approval_id.encode())

    def keep(self, change: Change, approval_id: str, sealed: str) -> None:
        change.put(self._sealed, approval_id, sealed)

    async def open(self, approval: Approval, by: Event) -> Preview:
        """Gives the revealed view once `approval.revealed` is on disk. Raises CONFLICT if there is none.

        The caller checks who may ask.
        """
        if not approval.request.revealable:
            raise GatewayError(
                "CONFLICT", "Nothing more of this request can be shown.", status=approval.status
            )
        try:
            view = await asyncio.to_thread(self._unseal, approval)
        except ValueError:
            message = "The hidden text is gone, or `audit.pseudonym_key` has changed. Deny the request."
            raise GatewayError("CONFLICT", message, status=approval.status) from None
        await self._log.commit(approval.event(APPROVAL_REVEALED, by))
        return view

    def _unseal(self, approval: Approval) -> Preview:
        packed = self._cipher.decrypt(self._sealed.get(approval.id) or "", approval.id.encode())
        view = msgspec.json.decode(zlib.decompress(packed), type=Preview)
        # The gateway may have been given further secrets since the request came.
        parts = {
            name: with_each_text(getattr(view, name), lambda text: self._mask(text, approval.owner_id))
            for name in _WRITTEN_BY_AGENT
        }
        return msgspec.structs.replace(view, url=self._mask(view.url, None), **parts)

    async def prune(self) -> None:
        """Deletes the views of approvals that are no longer kept."""
        if self._orphans():
            async with self._store.control.change() as change:
                for approval_id in self._orphans():
                    change.delete(self._sealed, approval_id)

    def _orphans(self) -> set[str]:
        return self._sealed.keys() - self._store.stored.keys()
