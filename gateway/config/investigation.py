"""When behaviour counts as an anomaly, and which exports are made on a schedule."""

import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from gateway.config.hosts import BaseUrl
from gateway.config.secrets import SecretRef
from gateway.config.values import Duration, Section

ExportFormat = Literal["ndjson", "json", "csv", "ocsf", "pdf"]
ReportFormat = Literal["json", "csv", "pdf"]
ReportName = Literal["agent-activity", "security-incidents", "approvals", "capability-use"]


class AnomalySettings(Section, kw_only=True):
    """Compares each agent's recent requests with its own past, and records `security.misuse_detected`.

    It reports an unusual rate of requests or of denials, and the first use of a service or an address. It
    blocks nothing. What it has learnt survives a restart, and a fleet reports each finding once.
    """

    enabled: bool = True
    """Whether anomalies are looked for."""
    window: Duration = Duration(300)
    """How much recent behaviour is judged at a time, in whole seconds. In a fleet, records that reach the
    database more than 5 seconds after their window are not judged.
    """
    history: Duration = Duration(7 * 86400)
    """How far back an agent's usual behaviour reaches. Behaviour of this age counts half as much as today's.
    It is at least twice `window`, and at most `366d`.
    """
    min_history: Annotated[int, Meta(gt=0)] = 100
    """How many requests an agent must have made before it is judged."""
    factor: Annotated[float, Meta(gt=1)] = 5
    """How many times its usual value an agent's number of requests, or its share of denials, must exceed. A
    share of denials is also unusual once it is over halfway from the usual share to all.
    """
    min_requests: Annotated[int, Meta(gt=0)] = 100
    """The fewest requests in one window that can count as an unusual rate."""
    min_denials: Annotated[int, Meta(gt=0)] = 10
    """The fewest denials in one window that can count as unusual."""

    def __post_init__(self) -> None:
        if self.window < 1 or self.window % 1:
            raise ValueError("`window` must be whole seconds, and at least 1s")
        if not 2 * self.window <= self.history <= 366 * 86400:
            raise ValueError("`history` must be at least twice as long as `window`, and at most 366d")


class S3Bucket(Section, kw_only=True):
    """An S3-compatible bucket that receives a scheduled export.

    It needs the extra `aws`, and only the permission `s3:PutObject`. The connection follows `HTTPS_PROXY` and
    `AWS_CA_BUNDLE`.
    """

    bucket: str
    """The bucket's name."""
    prefix: str = ""
    """The start of each object's key."""
    region: str = "us-east-1"
    """The bucket's region."""
    endpoint: BaseUrl | None = None
    """The URL of a store other than AWS."""
    access_key_id: SecretRef | None = None
    """The access key's id. Without it, the AWS SDK's usual sources are used, such as a pod's role."""
    secret_access_key: SecretRef | None = None
    """The secret that belongs to `access_key_id`."""

    def __post_init__(self) -> None:
        if (self.access_key_id is None) != (self.secret_access_key is None):
            raise ValueError("give both `access_key_id` and `secret_access_key`, or neither")


class ScheduledExport(Section, kw_only=True):
    """Writes events or a report to a folder or a bucket at regular times.

    A new export of events starts with all that the database holds. A file appears whole or not at all, and
    the files together hold each event once, also after a crash or an outage. `gateway audit schedules` shows
    how each export is doing.

    ```yaml
    exports:
      - {name: siem, every: 5m, format: ocsf, types: ["action.*"], folder: ./siem}
      - {name: review, every: 7d, report: capability-use, format: pdf, folder: ./reports}
    ```
    """

    RESTRICTING = ("report", "types")

    name: str
    """Names the export's files and its saved progress. Events go to `<name>_<log>_<first seq>.<extension>`,
    up to 250,000 in a file, and a report to `<name>_<start of the period>.<extension>`.
    """
    every: Duration = Duration(86400)
    """The length of a period, from `1s` to `366d`. Periods end at multiples of it since 1970, so daily ones
    end at midnight UTC, and weekly ones on Thursdays.
    """
    format: ExportFormat = "ndjson"
    """The [format](../guides/audit.md#export-the-record) of the files. A report needs `json`, `csv`
    or `pdf`.
    """
    report: ReportName | None = None
    """A report to write on each period, in place of the events. The first comes when the current
    period ends.
    """
    types: tuple[str, ...] = ()
    """The event types to export, or prefixes such as `security.*`. By default, every event is exported."""
    proof: bool = False
    """Whether each file carries the proof with which it verifies by itself. It needs `format: ndjson`."""
    folder: Path | None = None
    """The folder to write to; files get mode 0640. In a fleet any gateway may write them, so share the volume
    or use `s3`.
    """
    s3: S3Bucket | None = None
    """The bucket to write to, in place of `folder`."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", self.name):
            raise ValueError("an export's name goes into file names: use up to 64 letters, digits, - and _")
        if not 1 <= self.every <= 366 * 86400:
            raise ValueError("`every` must lie between 1s and 366d")
        if (self.folder is None) == (self.s3 is None):
            raise ValueError("an export has one destination: `folder` or `s3`")
        if self.report and self.format not in ("json", "csv", "pdf"):
            raise ValueError("a report needs `format`: json, csv or pdf")
        if self.proof and self.format != "ndjson":
            raise ValueError("only the stored lines can be proved: `proof` needs `format: ndjson`")
        if self.report and self.types:
            raise ValueError("`types` selects events, and does not apply to a report")
