"""Approvals."""

from contextlib import suppress

from gateway.api.approvals import ApprovalRoutes
from gateway.api.framework.routes import Api
from gateway.app.core import Core
from gateway.approvals.approvals import Approvals
from gateway.approvals.feed import Feed
from gateway.approvals.held_secrets import HeldSecrets
from gateway.approvals.inbox import ApprovalInbox
from gateway.approvals.links import Links
from gateway.approvals.metrics import measure
from gateway.approvals.revealing import RevealedViews
from gateway.approvals.store import ApprovalStore
from gateway.audit.log import AuditLog
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.identities import Identities
from gateway.policy.judge import Judge

TIDY_INTERVAL = 0.25


async def start(
    core: Core, api: Api, log: AuditLog, control: Control, identities: Identities, judge: Judge
) -> Approvals:
    register = ApprovalStore(core.config, control, identities.principal_of)
    mask = HeldSecrets(core.secrets, identities.has_issued).mask
    revealed = RevealedViews(register, log, mask)
    approvals = Approvals(register, Links(core.config, core.urls), mask, revealed, judge)
    desk = ApprovalInbox(register, identities.directory.makers)
    identities.directory.departures.listen(desk.end_for_departure)
    api.add(*ApprovalRoutes(desk, Feed(register), log.redactor.masked, revealed).routes())
    measure(register, approvals.holds, core.metrics)

    async def tidy() -> None:
        # The log and the store report their own outages, and no grant can be used during one.
        with suppress(GatewayError):
            await register.settle()
            await register.prune()
            await revealed.prune()

    core.jobs.every(TIDY_INTERVAL, "approvals.tidy", tidy)
    return approvals
