"""How the log is written, how long it is kept, and who time-stamps it."""

import math
from pathlib import Path
from typing import Literal, Self

from gateway.config.secrets import SecretRef
from gateway.config.values import Duration, Section


class Lifetime(Duration):
    """A duration, or `forever`."""

    @classmethod
    def parse(cls, written: object) -> Self:
        if str(written).strip().lower() == "forever":
            return cls(math.inf)
        try:
            return super().parse(written)
        except ValueError:
            raise ValueError(f"{written!r} is not a lifetime; write it like 90d, 7y or forever") from None


class Keep(Section, kw_only=True):
    hot: Lifetime = Lifetime.parse("90d")  # in the database, where queries find it
    archive: Lifetime = Lifetime.parse("7y")  # in an archive, after that


FOR_GOOD = Keep(hot=Lifetime.parse("forever"))


class Retention(Section, kw_only=True):
    """One rule for each category of event."""

    execution: Keep = Keep()
    access: Keep = Keep()
    compliance: Keep = Keep()
    configuration: Keep = FOR_GOOD
    lifecycle: Keep = FOR_GOOD
    security: Keep = FOR_GOOD


class TimeStamping(Section, kw_only=True):
    RESTRICTING = ("roots_file",)

    url: str  # an RFC 3161 authority
    every: Duration = Duration(3600)
    ca_file: Path | None = None  # for the TLS connection to it
    roots_file: Path | None = None  # with this, a stamp is kept only if these certificates vouch for it

    def __post_init__(self) -> None:
        if not self.url.lower().startswith(("http://", "https://")):
            raise ValueError("the time-stamping url must start with http:// or https://")
        if self.every < 1:
            raise ValueError("`every` must be at least 1s")


class AuditSettings(Section, kw_only=True):
    mode: Literal["write_ahead", "background"] = "write_ahead"
    retention: Retention = Retention()
    verify_every: Duration = Duration(86400)  # 0: only when someone asks
    time_stamping: TimeStamping | None = None
    # Gateways that share this key give a person the same pseudonym. Without it, each makes its own.
    pseudonym_key: SecretRef | None = None
