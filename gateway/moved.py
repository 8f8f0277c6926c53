"""Keeps every released import working after a module has moved or a name has changed.

This is the only place that knows the old names. The project's own code uses the new ones.
"""

import sys
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# From the old module to the module that it is today.
MODULES = {
    "gateway.api.agents": "gateway.api.identity.agents",
    "gateway.api.audit_archives": "gateway.api.audit.archives",
    "gateway.api.audit_events": "gateway.api.audit.events",
    "gateway.api.audit_proofs": "gateway.api.audit.proofs",
    "gateway.api.audit_query": "gateway.api.audit.query",
    "gateway.api.auth": "gateway.api.framework.auth",
    "gateway.api.connections": "gateway.api.vault.connections",
    "gateway.api.credentials": "gateway.api.vault.credentials",
    "gateway.api.emergency_stop": "gateway.api.identity.emergency_stop",
    "gateway.api.exports": "gateway.api.investigation.exports",
    "gateway.api.fields": "gateway.api.framework.fields",
    "gateway.api.forensics": "gateway.api.investigation.forensics",
    "gateway.api.keys": "gateway.api.identity.keys",
    "gateway.api.master_key": "gateway.api.vault.master_key",
    "gateway.api.openapi": "gateway.api.framework.openapi",
    "gateway.api.paging": "gateway.api.framework.paging",
    "gateway.api.parsing": "gateway.api.framework.parsing",
    "gateway.api.reported": "gateway.api.audit.reported",
    "gateway.api.routes": "gateway.api.framework.routes",
    "gateway.api.run_views": "gateway.api.investigation.run_views",
    "gateway.api.server": "gateway.api.framework.server",
    "gateway.api.session": "gateway.api.identity.session",
    "gateway.api.streams": "gateway.api.framework.streams",
    "gateway.api.tenants": "gateway.api.identity.tenants",
    "gateway.api.token": "gateway.api.identity.token",
    "gateway.api.users": "gateway.api.identity.users",
    "gateway.api.view_query": "gateway.api.investigation.view_query",
    "gateway.api.views": "gateway.api.investigation.views",
    "gateway.approvals.desk": "gateway.approvals.inbox",
    "gateway.approvals.fitting": "gateway.audit.writing.truncation",
    "gateway.approvals.register": "gateway.approvals.store",
    "gateway.audit.aggregates": "gateway.audit.backends.sqlite.aggregates",
    "gateway.audit.archives": "gateway.audit.archiving.archives",
    "gateway.audit.backup": "gateway.audit.archiving.backup",
    "gateway.audit.bundle": "gateway.audit.proving.bundle",
    "gateway.audit.database": "gateway.audit.backends.sqlite.database",
    "gateway.audit.details": "gateway.audit.writing.indexed_details",
    "gateway.audit.drafts": "gateway.audit.writing.encoding",
    "gateway.audit.keys": "gateway.audit.proving.keys",
    "gateway.audit.merkle": "gateway.audit.proving.merkle",
    "gateway.audit.metrics": "gateway.audit.writing.metrics",
    "gateway.audit.notes": "gateway.audit.proving.notes",
    "gateway.audit.offline": "gateway.audit.proving.offline",
    "gateway.audit.opening": "gateway.audit.writing.opening",
    "gateway.audit.pace": "gateway.audit.queries.throttle",
    "gateway.audit.proofs": "gateway.audit.proving.proofs",
    "gateway.audit.records": "gateway.audit.queries.records",
    "gateway.audit.redaction": "gateway.audit.writing.redaction",
    "gateway.audit.replay": "gateway.audit.proving.chain_replay",
    "gateway.audit.retention": "gateway.audit.archiving.retention",
    "gateway.audit.schema": "gateway.audit.backends.sqlite.schema",
    "gateway.audit.selection": "gateway.audit.backends.sqlite.selection",
    "gateway.audit.sqlite_chain": "gateway.audit.backends.sqlite.chain",
    "gateway.audit.sqlite_records": "gateway.audit.backends.sqlite.records",
    "gateway.audit.time_stamps": "gateway.audit.proving.time_stamps",
    "gateway.audit.verify": "gateway.audit.proving.verify",
    "gateway.audit.verify_file": "gateway.audit.proving.verify_file",
    "gateway.audit.vouchers": "gateway.audit.archiving.receipts",
    "gateway.audit.watch": "gateway.audit.proving.scheduled_verification",
    "gateway.audit.window": "gateway.audit.queries.retention_window",
    "gateway.audit.writer": "gateway.audit.backends.sqlite.writer",
    "gateway.cli.agents": "gateway.cli.admin.agents",
    "gateway.cli.approvals": "gateway.cli.decide.approvals",
    "gateway.cli.asking": "gateway.cli.record.view_options",
    "gateway.cli.audit": "gateway.cli.record.audit",
    "gateway.cli.audit_proof": "gateway.cli.record.audit_proof",
    "gateway.cli.backup": "gateway.cli.record.backup",
    "gateway.cli.check": "gateway.cli.setup.check",
    "gateway.cli.child": "gateway.cli.launch.child",
    "gateway.cli.client": "gateway.cli.common.client",
    "gateway.cli.connections": "gateway.cli.admin.connections",
    "gateway.cli.credentials": "gateway.cli.admin.credentials",
    "gateway.cli.demo": "gateway.cli.setup.demo",
    "gateway.cli.env": "gateway.cli.launch.env",
    "gateway.cli.findings": "gateway.cli.setup.findings",
    "gateway.cli.fleet": "gateway.cli.admin.fleet",
    "gateway.cli.init": "gateway.cli.setup.init",
    "gateway.cli.investigation": "gateway.cli.record.investigation",
    "gateway.cli.keys": "gateway.cli.admin.keys",
    "gateway.cli.launcher": "gateway.cli.launch.launcher",
    "gateway.cli.locate": "gateway.cli.common.locate",
    "gateway.cli.login": "gateway.cli.admin.login",
    "gateway.cli.manage": "gateway.cli.admin.shared",
    "gateway.cli.notifications": "gateway.cli.admin.notifications",
    "gateway.cli.options": "gateway.cli.common.options",
    "gateway.cli.output": "gateway.cli.common.output",
    "gateway.cli.policy": "gateway.cli.decide.policy",
    "gateway.cli.policy_explain": "gateway.cli.decide.policy_explain",
    "gateway.cli.policy_replay": "gateway.cli.decide.policy_replay",
    "gateway.cli.privacy": "gateway.util.privacy",
    "gateway.cli.ready": "gateway.cli.setup.ready",
    "gateway.cli.restore": "gateway.cli.record.restore",
    "gateway.cli.resume": "gateway.cli.decide.resume",
    "gateway.cli.run": "gateway.cli.launch.run",
    "gateway.cli.runs": "gateway.cli.record.runs",
    "gateway.cli.serve": "gateway.cli.setup.serve",
    "gateway.cli.stop": "gateway.cli.decide.stop",
    "gateway.cli.tenants": "gateway.cli.admin.tenants",
    "gateway.cli.token": "gateway.cli.admin.token",
    "gateway.cli.users": "gateway.cli.admin.users",
    "gateway.cli.variables": "gateway.cli.launch.variables",
    "gateway.cli.vault": "gateway.cli.admin.vault",
    "gateway.cli.whoami": "gateway.cli.admin.whoami",
    "gateway.codings": "gateway.network.codings",
    "gateway.credentials.sources.aws_secrets_manager": "gateway.credentials.sources.aws_secret",
    "gateway.demo.bustle": "gateway.demo.background_traffic",
    "gateway.files": "gateway.util.files",
    "gateway.fleet.chain": "gateway.audit.backends.postgres.chain",
    "gateway.fleet.columns": "gateway.audit.backends.postgres.columns",
    "gateway.fleet.packing": "gateway.audit.backends.postgres.packing",
    "gateway.fleet.partitions": "gateway.audit.backends.postgres.partitions",
    "gateway.fleet.query": "gateway.audit.backends.postgres.query",
    "gateway.fleet.records": "gateway.audit.backends.postgres.records",
    "gateway.fleet.retention": "gateway.audit.backends.postgres.retention",
    "gateway.fleet.roster": "gateway.fleet.membership",
    "gateway.ids": "gateway.util.ids",
    "gateway.investigation.habits": "gateway.investigation.baselines",
    "gateway.investigation.stretches": "gateway.investigation.rollups",
    "gateway.logs": "gateway.telemetry.process_log",
    "gateway.network.leftovers": "gateway.network.early_reply",
    "gateway.notify.courier": "gateway.notify.delivery_worker",
    "gateway.notify.presence": "gateway.notify.liveness",
    "gateway.policy.cases": "gateway.policy_tools.cases",
    "gateway.policy.replay": "gateway.policy_tools.replay",
    "gateway.policy.samples": "gateway.policy_tools.samples",
    "gateway.proxy.scrub": "gateway.proxy.scrubbing.scrubber",
    "gateway.ratelimit": "gateway.fairness.ratelimit",
    "gateway.secrecy": "gateway.util.secrecy",
    "gateway.tallies": "gateway.telemetry.fast_metrics",
    "gateway.words": "gateway.util.words",
}

# By today's module: each name that it has lost, and where that is today, as "name" or "module:name".
NAMES = {
    "gateway.approvals.approvals": {"MAX_SUMMARY": "gateway.policy.sentences.plain:MAX_PATH"},
    "gateway.approvals.preview": {
        "preview_of": "gateway.retired:preview_of",
        "BODY_BUDGET": "gateway.approvals.outline:BODY_BUDGET",
        "OTHER_BUDGET": "gateway.approvals.outline:OTHER_BUDGET",
    },
    "gateway.api.framework.server": {"Exchange": "ApiExchange"},
    "gateway.api.investigation.view_query": {
        "Paged": "PagedViewQuery",
        "Timed": "TimeRangeQuery",
        "Whose": "ViewQuery",
        "view": "gateway.api.audit.query:view",
    },
    "gateway.app.gateway": {"YOUNG_OBJECTS": "gateway.app.tuning:YOUNG_OBJECTS"},
    "gateway.app.jobs": {"patiently": "ignoring_outages"},
    "gateway.approvals.grant": {"Progress": "ApprovalProgress"},
    "gateway.approvals.inbox": {"Desk": "ApprovalInbox"},
    "gateway.approvals.store": {"Register": "ApprovalStore"},
    "gateway.app.audit": {"WITNESS_INTERVAL": "CHECKPOINT_INTERVAL"},
    "gateway.audit.archiving.receipts": {
        "Voucher": "ArchiveReceipt",
        "Shelf": "ArchiveStore",
        "VOUCHERS": "RECEIPTS",
        "voucher": "receipt_event",
    },
    "gateway.audit.archiving.retention": {"MAX_GRACE": "gateway.audit.archiving.schedule:MAX_GRACE"},
    "gateway.audit.backends.postgres.retention": {"VOUCHER_PATIENCE": "RECEIPT_TIMEOUT"},
    "gateway.audit.backends.sqlite.database": {"Unreadable": "UnreadableLog"},
    "gateway.audit.backends.sqlite.records": {"Growing": "WriteProgress"},
    "gateway.audit.backends.sqlite.selection": {"Selection": "SqlSelection"},
    "gateway.audit.proving.chain_replay": {"Replay": "ChainReplay"},
    "gateway.audit.proving.keys": {"LogKeys": "LogKeyFile"},
    "gateway.audit.proving.merkle": {"Edge": "TreeEdge"},
    "gateway.audit.proving.time_stamps": {"TIME_STAMPED": "gateway.retired:TIME_STAMPED"},
    "gateway.audit.proving.verify": {"MAX_VOUCHERS_HELD": "MAX_RECEIPTS_HELD"},
    "gateway.audit.proving.verify_file": {"MAX_LINE": "gateway.audit.proving.file_lines:MAX_LINE"},
    "gateway.audit.queries.records": {"Stretch": "RecordRange"},
    "gateway.audit.queries.throttle": {"Pace": "ReadThrottle"},
    "gateway.audit.writing.encoding": {
        "CATEGORIES": "gateway.audit.events.catalogue:CATEGORIES",
        "CRITICAL": "gateway.audit.events.catalogue:CRITICAL",
        "FAILURES": "gateway.audit.events.catalogue:FAILURES",
        "WARNINGS": "gateway.audit.events.catalogue:WARNINGS",
        "Draft": "EncodedEvent",
        "draft": "encode_event",
    },
    "gateway.audit.writing.opening": {"save_witness": "save_checkpoint"},
    "gateway.audit.writing.truncation": {"fit": "gateway.retired:preview_of_value"},
    "gateway.cli.decide.policy_replay": {"Report": "ReplayReport"},
    "gateway.cli.launch.variables": {"Access": "GatewayAccess"},
    "gateway.config.investigation": {"Bucket": "S3Bucket"},
    "gateway.config.reader": {"Reader": "SettingsReader"},
    "gateway.config.runs": {"Allowance": "BudgetAmounts"},
    "gateway.control.control": {
        "CLOSING_PATIENCE": "CLOSE_TIMEOUT",
        "LOG_PATIENCE": "LOG_TIMEOUT",
        "OUTAGE_PATIENCE": "OUTAGE_GRACE",
    },
    "gateway.credentials.auth.path": {"masked": "gateway.retired:masked"},
    "gateway.credentials.auth.presenter": {"Presenter": "gateway.retired:Presenter"},
    "gateway.credentials.checks": {
        "KEY_AUTHS": "gateway.retired:KEY_AUTHS",
        "NEEDS_BOTOCORE": "gateway.retired:NEEDS_BOTOCORE",
        "fitting_secret": "validated_secret",
    },
    "gateway.credentials.connections": {"Connection": "OAuthConnection"},
    "gateway.credentials.importing": {
        "AWS_SECRET_KEY": "gateway.credentials.auth.aws_sigv4:AWS_SECRET_KEY",
        "Match": "VariableMatch",
    },
    "gateway.credentials.token_endpoints": {"Grant": "TokenResponse"},
    "gateway.demo.callers": {"Reply": "DemoReply"},
    "gateway.fleet.membership": {"Roster": "FleetMembership"},
    "gateway.fleet.shipper": {
        "FLUSH_PATIENCE": "FLUSH_TIMEOUT",
        "GATHER_FOR": "gateway.fleet.pacing:SHORTEST",
    },
    "gateway.identity.declared": {"Declared": "DeclaredKeys"},
    "gateway.identity.tokens": {"Tokens": "TokenIssuer"},
    "gateway.investigation.actions": {"Action": "ActionRecord"},
    "gateway.investigation.anomalies": {"Progress": "AnomalyProgress"},
    "gateway.investigation.baselines": {"Habits": "Baseline", "Finding": "Deviation"},
    "gateway.investigation.export.destinations": {"DeliveryError": "ExportDeliveryError"},
    "gateway.investigation.lifecycle": {"Change": "AdministrativeChange"},
    "gateway.investigation.rollups": {
        "Stretch": "Rollup",
        "Stretches": "Rollups",
        "MAX_REMEMBERED_GROUPS": "MAX_CACHED_GROUPS",
    },
    "gateway.network.connection": {"Connection": "UpstreamConnection"},
    "gateway.network.early_reply": {"Leftovers": "EarlyReplyReader", "MAX_LEFTOVERS": "MAX_EARLY_REPLY"},
    "gateway.network.pool": {"Reply": "UpstreamReply"},
    "gateway.notify.channels.channel": {
        "Means": "ChannelResources",
        "Destination": "Recipient",
        "json_fields": "gateway.retired:json_fields",
    },
    "gateway.notify.checks": {"URL_CHANNELS": "gateway.retired:URL_CHANNELS"},
    "gateway.notify.delivery_worker": {"Courier": "DeliveryWorker", "Errand": "DeliveryJob"},
    "gateway.notify.liveness": {"Pulse": "Heartbeat", "Presence": "Liveness"},
    "gateway.notify.progress": {"Progress": "DeliveryProgress"},
    "gateway.notify.subscription": {"Declared": "DeclaredSubscription"},
    "gateway.notify.subscriptions": {"Wish": "SubscriptionRequest"},
    "gateway.policy.loading": {"warnings": "gateway.retired:idle_rule_warnings"},
    "gateway.policy.policy": {"MAX_SETTLED": "CACHE_SIZE"},
    "gateway.policy.readers": {"Reader": "ProtocolReader"},
    "gateway.policy_tools.cases": {"CASES_FOLDER": "gateway.policy.loading:CASES_FOLDER"},
    "gateway.policy_tools.samples": {"Moment": "SampleTime"},
    "gateway.proxy.leaks.streaming": {"guarded_frames": "gateway.proxy.leaks.frames:guarded_frames"},
    "gateway.proxy.malformed": {"Connection": "HttpConnection"},
    "gateway.proxy.pipeline": {"Call": "ProxyCall"},
    "gateway.proxy.relay": {"MAX_WITHHELD": "gateway.proxy.scrubbing.withheld:MAX_WITHHELD"},
    "gateway.proxy.routing": {"Route": "ServiceRoute"},
    "gateway.proxy.scrubbing.scrubber": {
        "MAX_CACHED_NEEDLES": "gateway.proxy.scrubbing.needles:MAX_CACHED_NEEDLES",
        "MAX_RELEASED_PREFIX": "gateway.proxy.scrubbing.holdback:MAX_SHORT_RUN",
    },
    "gateway.proxy.websocket": {"wants_websocket": "gateway.proxy.describe:wants_websocket"},
    "gateway.runs.budgets": {"Period": "CalendarPeriod"},
    "gateway.runs.registry": {"SYSTEM": "BY_GATEWAY"},
    "gateway.runs.run": {"Refusal": "RunRefusal"},
    "gateway.runs.usage": {"Usage": "TokenUsage"},
    "gateway.storage.postgres": {"Doorbell": "NotificationListener", "Session": "PostgresSession"},
    "gateway.storage.postgres_store": {"LEASE_PATIENCE": "LEASE_TIMEOUT"},
    "gateway.storage.store": {"Document": "StoredDocument"},
    "gateway.telemetry.fast_metrics": {"Tally": "FastCounter"},
}

# From a class's name today to the name of its schema in /openapi.json, which generated clients depend on.
SCHEMA_NAMES = {
    "ActionRecord": "Action",
    "AdministrativeChange": "Change",
    "BudgetAmounts": "Allowance",
    "RunRefusal": "Refusal",
    "OAuthConnection": "Connection",
    "SubscriptionRequest": "Wish",
}

# By today's module: each attribute or method that one of its classes has lost, and its name today.
ATTRIBUTES = {
    "gateway.api.investigation.views": {"ListRoutes.stretches": "rollups"},
    "gateway.audit.archiving.archives": {"Archives.shelves": "stores", "Archives.shelf_with": "store_with"},
    "gateway.audit.backends.postgres.packing": {"Packed.voucher": "receipt"},
    "gateway.audit.folder": {"DataFolder.witness": "checkpoint_file"},
    "gateway.audit.log": {"AuditLog.pace": "throttle"},
    "gateway.audit.proving.keys": {"LogKeyFile.vouch_for": "has_signed"},
    "gateway.audit.proving.verify": {"Verification.pace": "throttle"},
    "gateway.audit.proving.verify_file": {"FileVerification.pace": "throttle"},
    "gateway.fleet.membership": {"FleetMembership.tend": "maintain"},
    "gateway.fleet.shipment": {"Shipment.stretch": "records"},
    "gateway.investigation.baselines": {"Baseline.departures": "deviations"},
    "gateway.notify.delivery_worker": {"DeliveryWorker.errand": "job"},
    "gateway.runs.registry": {"RunRegistry.draft": "new_run"},
}

# By today's module and function: each parameter that has been renamed, and its name today.
KEYWORDS = {
    "gateway.api.fleet": {"routes": {"roster": "membership"}},
    "gateway.api.approvals": {"ApprovalRoutes.__init__": {"desk": "inbox"}},
    "gateway.api.investigation.views": {"ListRoutes.__init__": {"stretches": "rollups"}},
    "gateway.approvals.approvals": {"Approvals.__init__": {"register": "store"}},
    "gateway.approvals.feed": {
        "Feed.__init__": {"register": "store"},
        "Watcher.changed": {"patience": "timeout"},
    },
    "gateway.approvals.holds": {"Hold.__init__": {"line": "queue"}},
    "gateway.approvals.inbox": {"ApprovalInbox.__init__": {"register": "store"}},
    "gateway.approvals.metrics": {"measure": {"register": "store"}},
    "gateway.audit.archiving.archives": {
        "Archives.__init__": {"shelves": "stores"},
        "Archives.state_of": {"voucher": "receipt"},
        "Archives.store_with": {"voucher": "receipt"},
    },
    "gateway.audit.archiving.retention": {
        "Archiver.has_archive": {"voucher": "receipt"},
        "Archiver.path_of": {"voucher": "receipt"},
        "Archiver.read_archive": {"voucher": "receipt"},
    },
    "gateway.audit.backends.postgres.packing": {
        "Packed.__new__": {"voucher": "receipt"},
        "pack": {"pace": "throttle"},
    },
    "gateway.audit.backends.postgres.records": {
        "FleetRecords.has_archive": {"voucher": "receipt"},
        "FleetRecords.read_archive": {"voucher": "receipt"},
    },
    "gateway.audit.backends.sqlite.records": {"SqliteRecords.__init__": {"pace": "throttle"}},
    "gateway.audit.backends.sqlite.writer": {"Writer.append": {"drafts": "events"}},
    "gateway.audit.proving.verify": {"Verification.__init__": {"pace": "throttle"}},
    "gateway.audit.proving.verify_file": {"FileVerification.__init__": {"pace": "throttle"}},
    "gateway.fleet.shipment": {"Shipment.__init__": {"stretch": "records"}},
    "gateway.investigation.reports.agent_activity": {"agent_activity": {"stretches": "rollups"}},
    "gateway.investigation.reports.reporter": {"Reporter.__init__": {"stretches": "rollups"}},
    "gateway.investigation.rollups": {
        "Rollup.joined": {"stretches": "rollups"},
        "Rollups.of": {"worth_remembering": "cacheable"},
    },
    "gateway.investigation.totals": {"totals_for": {"stretches": "rollups"}},
    "gateway.notify.channels.email": {"send": {"means": "resources"}},
    "gateway.notify.channels.ntfy": {"send": {"means": "resources"}},
    "gateway.notify.channels.slack": {"send": {"means": "resources"}},
    "gateway.notify.channels.sms": {"send": {"means": "resources"}},
    "gateway.notify.channels.webhook": {"send": {"means": "resources"}},
    "gateway.notify.delivery_worker": {"DeliveryWorker.__init__": {"errand": "job"}},
    "gateway.notify.dispatcher": {
        "Dispatcher.__init__": {"presence": "liveness", "new_courier": "new_worker"}
    },
    "gateway.notify.subscriptions": {"Subscriptions.add": {"wish": "request"}},
}


class _AliasLoader:
    """Makes an old module name stand for the very same module object as the new one."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MODULES[module.__name__])


def _serve_old_names(module: ModuleType) -> None:
    old_names = NAMES[module.__name__]

    def look_up(name: str) -> object:
        if name not in old_names:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        place, _, new_name = old_names[name].rpartition(":")
        return getattr(import_module(place or module.__name__), new_name)

    vars(module)["__getattr__"] = look_up


def _alias_of(new_name: str) -> property:
    return property(lambda self: getattr(self, new_name), lambda self, value: setattr(self, new_name, value))


def _accepting(old_keywords: dict[str, str], function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def call(*values: Any, **keywords: Any) -> Any:
        renamed = {new: keywords.pop(old) for old, new in old_keywords.items() if old in keywords}
        return function(*values, **keywords, **renamed)

    return call


def _serve_old_members(module: ModuleType) -> None:
    for path, old_keywords in KEYWORDS.get(module.__name__, {}).items():
        class_name, _, name = path.rpartition(".")
        owner = getattr(module, class_name) if class_name else module
        found = vars(owner)[name]
        if isinstance(found, classmethod | staticmethod):
            setattr(owner, name, type(found)(_accepting(old_keywords, found.__func__)))
        else:
            setattr(owner, name, _accepting(old_keywords, found))
    for path, new_name in ATTRIBUTES.get(module.__name__, {}).items():
        class_name, _, old_name = path.partition(".")
        setattr(getattr(module, class_name), old_name, _alias_of(new_name))


class _MovedFinder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _AliasLoader())  # type: ignore[arg-type]
        has_old_names = name in NAMES or name in ATTRIBUTES or name in KEYWORDS
        spec = PathFinder.find_spec(name, path) if has_old_names else None
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def exec_module(module: ModuleType) -> None:
                execute(module)
                if name in NAMES:
                    _serve_old_names(module)
                _serve_old_members(module)

            spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec


def install() -> None:
    sys.meta_path.insert(0, _MovedFinder())
