"""Released names that the gateway itself has no use for. They are reached through `gateway/moved.py`.

The lists here are those of the release that had them, and do not grow with new auth types or channels.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.approvals.outline import outline_of
from gateway.approvals.preview import OwnersMask, Preview, view_of
from gateway.audit.events.log import AUDIT_TIME_STAMPED
from gateway.audit.writing.redaction import redact
from gateway.audit.writing.truncation import Mask, cut, finished
from gateway.config import auth as settings
from gateway.config.extras import AWS_EXTRA
from gateway.credentials.auth import Presented, basic, bearer, header, path, query
from gateway.credentials.auth.aws_sigv4 import AwsSigner
from gateway.credentials.auth.gcp_service_account import GoogleAccounts
from gateway.credentials.auth.github_app import GitHubApps
from gateway.credentials.auth.mtls import MutualTls
from gateway.credentials.auth.oauth2 import OAuthClients
from gateway.credentials.secret import Secret
from gateway.network.client import HttpReply
from gateway.network.messages import OutboundRequest
from gateway.policy.action import Action
from gateway.policy.loading import why_idle
from gateway.policy.operation import Operation
from gateway.policy.policy import Policy

KEY_AUTHS = (settings.GitHubAppAuth, settings.GcpServiceAccountAuth, settings.MutualTlsAuth)
NEEDS_BOTOCORE = AWS_EXTRA.problem
TIME_STAMPED = AUDIT_TIME_STAMPED.name
URL_CHANNELS = ("webhook", "slack", "ntfy")


def masked(auth: settings.PathAuth, path: str, placeholder: str) -> str:
    return auth.masked_path(path, placeholder)


@dataclass(frozen=True)
class Presenter:
    """Does what `AuthPresenter` does, with parts that the caller has built."""

    oauth: OAuthClients
    aws: AwsSigner
    github: GitHubApps
    google: GoogleAccounts
    mutual_tls: MutualTls

    async def present(
        self, auth: settings.AuthSection, request: OutboundRequest, secret: Secret, ca_file: Path | None
    ) -> Presented:
        match auth:
            case settings.BearerAuth():
                return bearer.present(request, secret.value)
            case settings.HeaderAuth():
                return header.present(auth, request, secret.value)
            case settings.BasicAuth():
                return basic.present(auth.format, request, secret.value)
            case settings.QueryAuth():
                return query.present(auth, request, secret.value)
            case settings.PathAuth():
                return path.present(auth, request, secret.value)
            case settings.OAuth2Auth():
                return await self.oauth.present(auth, request, secret, ca_file)
            case settings.AwsSigV4Auth():
                return await self.aws.present(auth, request, secret.value)
            case settings.GitHubAppAuth():
                return await self.github.present(auth, request, secret.value, ca_file)
            case settings.GcpServiceAccountAuth():
                return await self.google.present(auth, request, secret.value, ca_file)
            case settings.MutualTlsAuth():
                return await self.mutual_tls.present(auth, request, secret.value)
        raise TypeError(f"Presenter does not know the auth type {auth.type}; use AuthPresenter")


def idle_rule_warnings(policy: Policy) -> list[str]:
    """One line for each file and cause of idle rules. `lint.review` has these and all other warnings."""
    idle: dict[tuple[str, str], list[str]] = {}
    for each in policy.rules:
        if not each.origin and (cause := why_idle(each.rule, policy.services)):
            idle.setdefault((each.source.rpartition(":")[0], cause), []).append(each.name)
    lines = []
    for (file, cause), names in sorted(idle.items()):
        which = f"rule {names[0]}" if len(names) == 1 else f"{len(names)} rules"
        lines.append(f"{file}: {which} can match nothing, since {cause}")
    return lines


def preview_of(
    action: Action,
    operations: Iterable[Operation],
    *,
    body_sha256: str,
    body_size: int,
    body_limit: int,
    ignored_headers: Iterable[str],
    mask: OwnersMask,
) -> Preview:
    outline = outline_of(action, operations, body_size, body_limit, ignored_headers)
    return view_of(action, outline, body_sha256, body_size, mask)


def preview_of_value(value: object, budget: int, mask: Mask) -> tuple[Any, bool]:
    """Gives one value without secrets, in about `budget` characters, and whether that is all of it."""
    truncated = cut(value, budget)
    return redact(finished(truncated, mask)), truncated.is_whole


def json_fields(reply: HttpReply) -> dict[str, Any]:
    return reply.json_object()
