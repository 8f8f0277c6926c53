"""Agents declared in the config."""

import ipaddress
from typing import Annotated, Literal

from msgspec import Meta

from gateway.config.rate_limit import RateLimit
from gateway.config.secrets import SecretRef
from gateway.config.values import Section
from gateway.config.workloads import WorkloadBinding

Mode = Literal["enforced", "dry_run", "simulation"]
RequestCount = Annotated[int, Meta(gt=0, le=10**12)]


class Quota(Section, kw_only=True):
    """How many of an agent's requests may be sent in a calendar period, in UTC.

    Further ones get `LIMIT_EXCEEDED`. The counts survive a restart, and hold across a fleet.
    """

    RESTRICTING = ("requests_per_day", "requests_per_month")

    requests_per_day: RequestCount | None = None
    """The most requests in one day."""
    requests_per_month: RequestCount | None = None
    """The most requests in one month."""


class AgentSettings(Section, kw_only=True):
    """An agent is a program that calls services through the gateway.

    Agents can also be [registered while it runs](../guides/giving-access.md#add-an-agent). An agent in the
    config hides a registered one of the same name. If an agent's token is missing or malformed, only that
    agent is refused, and `gateway agents list` says why.
    """

    RESTRICTING = ("rate_limit", "quota", "allowed_ips")

    owner: str | None = None
    """The user whom the agent works for, and whose credentials in the vault it uses. Naming a user here
    declares that user.
    """
    token: SecretRef | None = None
    """The secret with which the agent proves who it is. `gateway init` makes a token file that is missing."""
    workloads: tuple[WorkloadBinding, ...] = ()
    """The pods or CI jobs whose own tokens prove that they are this agent."""
    capabilities: tuple[str, ...] = ()
    """What the agent may ask for. A request needs `<service>:read` or `<service>:write`, and `*` is a
    wildcard. The rules then decide.
    """
    mode: Mode = "enforced"
    """`enforced` sends what is allowed or approved, `dry_run` sends only allowed reads, and `simulation`
    sends nothing. Every request is still judged and recorded. One that the mode keeps back gets `NOT_SENT`,
    and nobody is asked to approve it.
    """
    rate_limit: RateLimit | None = None
    """How fast this agent may send requests."""
    quota: Quota | None = None
    allowed_ips: tuple[str, ...] = ()
    """The addresses or ranges that the agent may connect from, on both ports. `X-Forwarded-For` counts only
    on the admin port, and only from `listen.trusted_proxies`. An empty list allows any address.
    """
    description: str | None = None
    """A note for people who read the list of agents."""
    version: str | None = None
    """The agent's own version, which its runs record unless they state another."""
    project: str | None = None
    """A label that its runs record unless they state another."""

    def __post_init__(self) -> None:
        if self.token and not (self.token.env or self.token.file):
            raise ValueError("an agent's token comes from {env: NAME} or {file: PATH}")
        check_ip_ranges(self.allowed_ips)


def check_ip_ranges(ranges: tuple[str, ...]) -> None:
    for written in ranges:
        try:
            ipaddress.ip_network(written)
        except ValueError:
            raise ValueError(
                f"{written[:60]!r} in allowed_ips is not an address, or a range like 10.0.0.0/8"
            ) from None
