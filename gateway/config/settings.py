"""The whole config file."""

from pathlib import Path
from typing import Literal

from msgspec import field

from gateway.config.agents import AgentSettings
from gateway.config.approvals import ApprovalSettings
from gateway.config.audit import AuditSettings
from gateway.config.database import DatabaseUrl, FleetSettings
from gateway.config.hosts import HostPattern
from gateway.config.identity import IdentitySettings
from gateway.config.investigation import AnomalySettings, ScheduledExport
from gateway.config.leaks import LeakSettings
from gateway.config.network import CertificateFiles, Limits, Listen, Network, Timeouts
from gateway.config.notifications import NotificationSettings
from gateway.config.runs import RunSettings
from gateway.config.sandbox import SandboxSettings
from gateway.config.secrets import SecretRef
from gateway.config.services import Service
from gateway.config.telemetry import TelemetrySettings
from gateway.config.tool_profiles import ToolName
from gateway.config.unknown_hosts import UnknownHostsMode
from gateway.config.values import Section
from gateway.config.vault import VaultSettings


class Logging(Section, kw_only=True):
    """The process's own log, which `gateway serve` writes to standard error.

    Requests are not in it: they are in the audit log.

    It has readable lines on a terminal, and otherwise one JSON object a line, with `time`, `level`, `logger`,
    `message` and the message's own fields. Every secret that the gateway has handled is masked.
    """

    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least serious kind of message that is written."""


class Settings(Section, kw_only=True):
    """One YAML file configures the gateway, and every key in it is optional.

    It names where secrets are and never holds one, so you can commit it. `gateway init` writes one, and
    `gateway check` tests it.

    ```yaml
    agents:
      coder: {token: {file: ./secrets/coder.token}, capabilities: ["github:*"]}
    services:
      github: {use: github}
    ```

    Relative paths count from the file, and `~` is the home folder. Choices may be in any letter case, and
    text stays as written, so `owner: no` is not a boolean. Anchors and `<<` merges work, but tags do not. The
    file may be UTF-8, UTF-16 or UTF-32, and up to 4 MiB. An unknown or repeated key is an error. A section or
    list with no value counts as empty, except where that would lift a restriction, which is an error too.

    The gateway reloads the config and the rules on SIGHUP, and within a second after you save one of their
    files. If any file has a mistake, nothing changes, and a `config.rejected` event says why. Changes to
    `data_dir`, `listen`, `ca`, `database`, `fleet`, `audit.pseudonym_key` and `limits.judging_workers` wait
    for a restart. So does a new environment variable.
    """

    RESTRICTING = ("policies", "sandbox")

    version: Literal[1] = 1
    """The version of the file's format."""
    data_dir: Path = Path("data")
    """The folder for the audit log, the control store, keys and certificates. Only `public/` in it is for
    agents to read. Keep it on a local disk or a block volume. The gateway warns of a network file system, but
    does not recognise a folder that a virtual machine shares with its host, which is unsafe too.
    """
    database: DatabaseUrl | SecretRef | None = None
    """The PostgreSQL database that makes this gateway part of a [fleet](../guides/fleet.md), as a URL or as a
    secret that holds one. Without it, the gateway keeps its state in SQLite files in `data_dir`.
    """
    fleet: FleetSettings = FleetSettings()
    listen: Listen = Listen()
    ca: CertificateFiles | None = None
    """The certificate authority, or an intermediate one, that signs the certificates which agents see.
    Without it, the gateway makes one on its first start, which lasts ten years. Gateways behind one address
    need the same one.
    """
    policies: Path | None = None
    """The folder of your [rule files](rules.md). Every `*.yaml` and `*.yml` file directly in it is loaded,
    except hidden ones.
    """
    default_agent: str | None = None
    """The agent that a client on loopback acts as when it sends no token, or a key that contains the word
    `placeholder`. A request that a web page could have made is still refused.
    """
    agents: dict[str, AgentSettings] = field(default_factory=dict)
    """The agents, by name. A name has up to 64 letters, digits, dots, `-` and `_`."""
    services: dict[str, Service] = field(default_factory=dict)
    """The APIs that agents may call, by name. The name is the first part of the base URL's path, as in
    `http://127.0.0.1:8080/github/user`.
    """
    passthrough: tuple[HostPattern, ...] = ()
    """Hosts that any agent may reach through a tunnel that the gateway does not read, on ports 80 and 443
    unless the entry names a port. No credential is added and no rule applies, so list only hosts that you
    would trust with the agent's data. The log has the host, the bytes and the time.
    """
    unknown_hosts: UnknownHostsMode = "deny"
    """What becomes of a call to a host that is neither a service's nor under `passthrough`. With `ask` it
    waits for a person, with `allow` it is sent, and with `deny` it is refused unless an admin has named the
    host with `gateway allow`. Such a call never gets a credential.
    """
    tools: tuple[ToolName, ...] = ()
    """The coding tools whose [profiles](#tool-profiles) apply. A call that such a profile lists is sent or
    refused without asking anyone, whichever agent makes it. Its record has `tool_profile`.
    """
    sandbox: SandboxSettings = SandboxSettings()
    leaks: LeakSettings = LeakSettings()
    network: Network = Network()
    limits: Limits = Limits()
    timeouts: Timeouts = Timeouts()
    logging: Logging = Logging()
    telemetry: TelemetrySettings = TelemetrySettings()
    approvals: ApprovalSettings = ApprovalSettings()
    audit: AuditSettings = AuditSettings()
    identity: IdentitySettings = IdentitySettings()
    vault: VaultSettings = VaultSettings()
    runs: RunSettings = RunSettings()
    anomalies: AnomalySettings = AnomalySettings()
    exports: tuple[ScheduledExport, ...] = ()
    """Exports and reports that the gateway makes on a schedule."""
    notifications: NotificationSettings = NotificationSettings()
