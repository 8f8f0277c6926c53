"""Slack links, and the Slack app. The app is imported and started only once the config names one."""

from typing import TYPE_CHECKING

from gateway.api import slack
from gateway.api.framework.routes import Api
from gateway.app.core import Core
from gateway.approvals.approvals import Approvals
from gateway.approvals.inbox import ApprovalInbox
from gateway.approvals.slack_links import SlackLinks
from gateway.audit.log import AuditLog
from gateway.credentials.broker import Credentials
from gateway.identity.identities import Identities

if TYPE_CHECKING:
    from gateway.notify.slack_app.app import SlackApp


def start(
    core: Core,
    api: Api,
    log: AuditLog,
    identities: Identities,
    credentials: Credentials,
    approvals: Approvals,
) -> None:
    accounts = SlackLinks(approvals.store.control, identities)
    identities.directory.departures.listen(accounts.end_for_departure)
    identities.directory.departures.listen_for_unlinking(accounts.end_for_departure)
    app: SlackApp | None = None

    def apply() -> None:
        nonlocal app
        if app:
            app.notice_settings()
        elif core.config.current.approvals.slack:
            from gateway.notify.slack_app import app as slack_app

            inbox = ApprovalInbox(approvals.store, identities.directory.makers, approvals.allowances)
            app = slack_app.SlackApp(
                core.http, credentials.sources, approvals, inbox, accounts, identities, log.redactor.masked
            )
            core.jobs.keep_running("slack", app.run)

    def status() -> slack.SlackStatus:
        configured = core.config.current.approvals.slack is not None
        return slack.SlackStatus(configured=configured, connected=bool(app and app.is_connected))

    api.add(*slack.routes(accounts, status))
    core.config.subscribe(lambda _: apply)
    apply()
