"""The database that a fleet shares, and how long a gateway may go without it."""

import re
from typing import Self
from urllib.parse import parse_qsl, unquote

from gateway.config.values import Duration, Section

_URL = re.compile(
    r"postgres(?:ql)?://(?:(?P<user>[^:@/?#\s]*)(?::(?P<password>[^@/?#\s]*))?@)?"
    r"(?P<hosts>[^@/?#\s]*)(?P<name>/[^@/?#\s]*)?(?:\?(?P<options>[^@#\s]*))?",
    re.IGNORECASE,
)
_HOST = re.compile(r"(?:\[[0-9A-Fa-f:.]+\]|[^:\[\]]*)(?::[0-9]{1,5})?")


class DatabaseUrl:
    """A `postgresql://` URL. Its password and its options are left out wherever it is shown."""

    # Only `reveal` gives it whole. It is not a dataclass or a str, which an encoder would write out whole.
    __slots__ = ("_parts",)

    def __init__(self, parts: re.Match[str]) -> None:
        self._parts = parts

    @classmethod
    def parse(cls, written: object) -> Self:
        text = str(written).strip()
        if not text.lower().startswith(("postgresql://", "postgres://")):
            raise ValueError(
                "the database is a URL like postgresql://user:password@host:5432/name; "
                "leave `database` out to use SQLite"
            )
        parts = _URL.fullmatch(text)
        if not parts or not all(_HOST.fullmatch(host) for host in parts["hosts"].split(",")):
            raise ValueError(
                "the database URL is not like postgresql://user:password@host:5432/name; "
                "in a password, write @ as %40, / as %2F, ? as %3F, # as %23 and a space as %20"
            )
        return cls(parts)

    def reveal(self) -> str:
        return self._parts.string

    def reveal_without_hosts(self) -> str:
        """For a driver that is told its host apart. Python cannot split a list with an IPv6 address in it."""
        start, end = self._parts.span("hosts")
        return self.reveal()[:start] + self.reveal()[end:]

    @property
    def hosts(self) -> list[str]:
        """Each with its port, as it is written."""
        return self._parts["hosts"].split(",")

    @property
    def options(self) -> dict[str, str]:
        return dict(parse_qsl(self._parts["options"] or ""))

    @property
    def passwords(self) -> list[str]:
        found = (unquote(self._parts["password"] or ""), *map(self.options.get, ("password", "sslpassword")))
        return [password for password in found if password]

    def __str__(self) -> str:
        user = f"{self._parts['user']}@" if self._parts["user"] else ""
        return f"postgresql://{user}{self._parts['hosts']}{self._parts['name'] or ''}"

    def __repr__(self) -> str:
        return f"DatabaseUrl({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DatabaseUrl) and other.reveal() == self.reveal()

    def __hash__(self) -> int:
        return hash(self.reveal())


class FleetSettings(Section, kw_only=True):
    """These settings apply to a gateway that has a `database`. See [the guide](../guides/fleet.md)."""

    max_staleness: Duration = Duration(30)
    """How long a gateway serves on what it last read while the database is out of reach. After that it
    refuses every request, cuts open streams and turns unready, until the database is back."""
    drain_timeout: Duration = Duration(10)
    """How long a stopping gateway tries to ship the rest of its log. If records remain, it exits with 1."""
    lost_after: Duration = Duration(600)
    """How long a gateway may be silent before it counts as lost. Another gateway then records `audit.gap`,
    and the events of the lost one's changes to shared state."""
    group: str | None = None
    """A name for the gateways that share this config. When the config changes, the agents and owners that it
    no longer declares end as the group's last old gateway leaves. A config that nothing replaces stays known
    for 7 days after its last gateway, or for `lost_after` without a group."""
    shared_rate_limits: bool = False
    """Whether the rate limits of agents, services and rules count the requests of the whole fleet, and not
    each gateway's own. A shared limit is never exceeded, but can refuse a little early. It needs the
    database, so its requests get 503 within seconds of an outage."""

    def __post_init__(self) -> None:
        if min(self.max_staleness, self.lost_after) < 1:
            raise ValueError("max_staleness and lost_after are at least 1s")
        if self.group is not None and not (0 < len(self.group) <= 128 and self.group.isprintable()):
            raise ValueError("group is a name of 1 to 128 printable characters")
