"""How the log is written, how long it is kept, and who time-stamps and cosigns it."""

import math
import re
from pathlib import Path
from typing import Literal, Self

from gateway.config.hosts import BaseUrl
from gateway.config.secrets import CredentialRef, SecretRef
from gateway.config.values import Duration, Section, Size
from gateway.config.witnesses import WitnessSettings, require_distinct

MIN_LOG_SIZE = 1024**2
MAX_RETENTION_WAIT = 366 * 86400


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
    """How long the events of one category are kept. Each time is a duration, or `forever`.

    A key that you leave out has the default below, also in a category that is otherwise kept for ever.
    `gateway check` warns where that shortens `hot`.
    """

    hot: Lifetime = Lifetime.parse("90d")
    """How long an event stays in the database, where queries and reports find it. It may stay up to a tenth
    longer, and a day at most, so that archives are not tiny.
    """
    archive: Lifetime = Lifetime.parse("7y")
    """How long its archive is kept after that. The time counts from when the archive was made, and the rule
    in force today applies.
    """


FOR_GOOD = Keep(hot=Lifetime.parse("forever"))


class Retention(Section, kw_only=True):
    """How long events are kept, by [category](events.md#fields-of-every-event).

    The gateway applies these rules once a minute. On a single gateway, a shorter time takes effect at once,
    also for existing archives. Retention never removes the log's records of its own gaps, retention, key
    rotations and restores. A [fleet](../guides/fleet.md) has one policy instead, which an admin sets.

    ```yaml
    audit:
      retention:
        execution: {hot: 30d, archive: 1y}
        compliance: {hot: forever}
    ```
    """

    execution: Keep = Keep()
    """Agents' requests, and the events that clients report."""
    access: Keep = Keep()
    """Sign-ins, tokens, and each use of a credential."""
    compliance: Keep = Keep()
    """Approvals, exports, time stamps and cosignatures."""
    configuration: Keep = FOR_GOOD
    """Changes to the config, the rules and subscriptions."""
    lifecycle: Keep = FOR_GOOD
    """Changes to users, agents, keys and credentials, and the start and end of runs."""
    security: Keep = FOR_GOOD
    """Failed sign-ins, violations, anomalies and emergency stops."""


class TimeStamping(Section, kw_only=True):
    """Has an RFC 3161 authority stamp the log's checkpoints, which proves that the records existed by then.

    It needs the extra `timestamp`. The authority sees only a hash. A failure stops no request, and is tried
    again within a minute. `gateway audit time-stamps --save DIR` writes the stamps as files, which `openssl
    ts -verify -data NAME.checkpoint -in NAME.tsr -CAfile ROOTS` checks.
    """

    RESTRICTING = ("roots_file",)

    url: str
    """The authority's URL."""
    every: Duration = Duration(3600)
    """How often to ask for a stamp, if the log has grown. It is at least `1s`."""
    ca_file: Path | None = None
    """A PEM file of certificates to trust for the TLS connection to the authority."""
    roots_file: Path | None = None
    """A PEM file of root certificates. If it is set, a stamp is kept only if its signer chains to one of
    them.
    """

    def __post_init__(self) -> None:
        if not self.url.lower().startswith(("http://", "https://")):
            raise ValueError("the time-stamping url must start with http:// or https://")
        if self.every < 1:
            raise ValueError("`every` must be at least 1s")


class ArchiveBucket(Section, kw_only=True):
    """An S3-compatible bucket that keeps the archives in place of the data folder.

    It needs the extra `aws`. Each archive is uploaded and read back before its other copy is removed. While
    the bucket fails, records stay in the database. Give every gateway of a fleet the same bucket.
    """

    bucket: str
    """The bucket's name. Before you change it or `prefix` on a single gateway, copy the objects over. A fleet
    destroys archives only where it put them.
    """
    prefix: str = ""
    """The start of each object's [key](../formats.md#stored-formats), such as `audit/prod`."""
    region: str = "us-east-1"
    """The bucket's region."""
    endpoint: BaseUrl | None = None
    """The URL of a store other than AWS."""
    addressing: Literal["auto", "path", "virtual"] = "auto"
    """Whether the bucket's name goes in the URL's `path` or in its host (`virtual`). `auto` uses the path if
    there is an `endpoint`.
    """
    ca_file: Path | None = None
    """A PEM file of certificates to trust for the TLS connection to the store."""
    object_lock: Literal["auto", "governance", "compliance", "none"] = "auto"
    """The S3 Object Lock mode of each archive. `auto` locks only if the bucket has Object Lock, in the
    bucket's default mode or else in `governance`. A lock lasts as long as the archive (a year at a time for
    `forever`), and the gateway never lifts one, even if you shorten the retention.
    """
    access_key_id: CredentialRef | None = None
    """The access key's id. Without it, the gateway uses its own AWS role. It must be allowed to read, write,
    list and delete objects and their versions, to read the bucket's lock settings, and to read and set
    objects' retention.
    """
    secret_access_key: CredentialRef | None = None
    """The secret that belongs to `access_key_id`."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]{1,254}", self.bucket, re.ASCII):
            raise ValueError("`bucket` takes a bucket's name alone, with no s3:// and no path")
        if not re.fullmatch(r"[\w./=-]{0,512}", self.prefix, re.ASCII) or re.search(
            r"//|(^|/)\.\.?(/|$)", self.prefix
        ):
            raise ValueError("`prefix` takes a plain path of letters, digits and . _ = -, as in audit/prod")
        if (self.access_key_id is None) != (self.secret_access_key is None):
            raise ValueError("give both `access_key_id` and `secret_access_key`, or neither")


class AuditSettings(Section, kw_only=True):
    """How the audit log is written, kept and proved. The [audit guide](../guides/audit.md) shows its use."""

    mode: Literal["write_ahead", "background"] = "write_ahead"
    """With `write_ahead`, a request's record is synced to disk before the request is sent, and the agent gets
    `AUDIT_UNAVAILABLE` if that fails. With `background`, requests never wait for the log or fail because of
    it, so a crash or a full disk can lose their records.
    """
    retention: Retention = Retention()
    """How long the events of each category are kept."""
    retention_wait: Duration = Duration(3 * 86400)
    """In a fleet, how long the first shortening of the retention policy waits before it takes effect. The
    longest value among the gateways' configs counts. It lies between `1s` and `366d`.
    """
    max_size: Size | None = None
    """The most that this gateway's `audit.db` may hold, at least `1MiB`; about 60% of its disk is a good
    value. At 80% of it, the oldest records are archived early (in a fleet, those already shipped are dropped
    locally), and at 95% agents are refused. Nothing is destroyed to make room, and each removed record leaves
    about 50 bytes, so `8GiB` lasts for some 130 million records. In a fleet, leave room for the records
    between two backups, because a restored database gets back only those that the gateways still have.
    """
    archive_bucket: ArchiveBucket | None = None
    """A bucket for the archives. Without it, a single gateway keeps them in `<data_dir>/archive`."""
    verify_every: Duration = Duration(86400)
    """How often the gateway verifies its whole log and samples the archives in its bucket, counted from its
    start. `0` turns that off.
    """
    time_stamping: TimeStamping | None = None
    """An authority that time-stamps the log's checkpoints."""
    witnesses: tuple[WitnessSettings, ...] = ()
    """Up to 16 witnesses that cosign the log's checkpoints."""
    witness_every: Duration = Duration(10)
    """How often the witnesses are asked, if the log has grown. It is at least `1s`. No request waits for a
    witness.
    """
    pseudonym_key: SecretRef | None = None
    """A secret of 16 or more characters, from which the log makes pseudonyms for personal data. Gateways that
    share it give a person the same pseudonym; without it, each makes its own key. It is read only at start.
    """

    def __post_init__(self) -> None:
        if self.max_size is not None and self.max_size < MIN_LOG_SIZE:
            raise ValueError("`max_size` must be at least 1MiB; write it with its unit, as in 8GiB")
        if not 1 <= self.retention_wait <= MAX_RETENTION_WAIT:
            raise ValueError("`retention_wait` must lie between 1s and 366d")
        if self.witness_every < 1:
            raise ValueError("`witness_every` must be at least 1s")
        require_distinct([witness.key for witness in self.witnesses])
