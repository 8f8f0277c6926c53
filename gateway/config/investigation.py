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
    enabled: bool = True
    window: Duration = Duration(300)  # how much recent behaviour is judged at a time
    history: Duration = Duration(7 * 86400)  # what it is compared with
    min_history: Annotated[int, Meta(gt=0)] = 100  # requests; a newer agent has no baseline to deviate from
    factor: Annotated[float, Meta(gt=1)] = 5
    min_requests: Annotated[int, Meta(gt=0)] = 100  # in one window, before a rate is unusual
    min_denials: Annotated[int, Meta(gt=0)] = 10

    def __post_init__(self) -> None:
        if self.window < 1 or self.window % 1:
            raise ValueError("`window` must be whole seconds, and at least 1s")
        if not 2 * self.window <= self.history <= 366 * 86400:
            raise ValueError("`history` must be at least twice as long as `window`, and at most 366d")


class S3Bucket(Section, kw_only=True):
    bucket: str
    prefix: str = ""
    region: str = "us-east-1"
    endpoint: BaseUrl | None = None  # for a store other than AWS
    access_key_id: SecretRef | None = None  # without these two, the AWS SDK's usual sources
    secret_access_key: SecretRef | None = None

    def __post_init__(self) -> None:
        if (self.access_key_id is None) != (self.secret_access_key is None):
            raise ValueError("give both `access_key_id` and `secret_access_key`, or neither")


class ScheduledExport(Section, kw_only=True):
    RESTRICTING = ("report", "types")

    name: str
    every: Duration = Duration(86400)
    format: ExportFormat = "ndjson"
    report: ReportName | None = None  # without it, the events themselves
    types: tuple[str, ...] = ()  # as in `security.*`; without them, every event
    proof: bool = False  # for ndjson: each file can be verified by itself
    folder: Path | None = None
    s3: S3Bucket | None = None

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
