"""A record as an OCSF event of the class API Activity.

It uses the profile `security_control`. An agent is a user of the type Service, and a run is its session. The
fields that OCSF has no place for, the hashes and all of the metadata are under `unmapped`.
"""

import ipaddress
from contextlib import suppress
from typing import Any

from gateway import __version__
from gateway.audit.events.actions import ACTION_AUTHORIZED, ACTION_DENIED, ACTION_PROPOSED
from gateway.audit.queries.records import Record
from gateway.investigation.reading import at
from gateway.investigation.summaries import summary_of

SCHEMA_VERSION = "1.6.0"
CATEGORY_UID, CLASS_UID = 6, 6003
PRODUCT = {"name": "Credential Gateway", "vendor_name": "Credential Gateway", "version": __version__}

CREATE, READ, UPDATE, DELETE, OTHER = 1, 2, 3, 4, 99
ACTIVITY_NAMES = {CREATE: "Create", READ: "Read", UPDATE: "Update", DELETE: "Delete"}
BY_METHOD = {
    **dict.fromkeys(("GET", "HEAD", "OPTIONS"), READ),
    "POST": CREATE,
    "PUT": UPDATE,
    "PATCH": UPDATE,
    "DELETE": DELETE,
}
BY_VERB = {
    **dict.fromkeys(("created", "stored", "imported", "generated", "issued", "requested"), CREATE),
    **dict.fromkeys(("retrieved", "unwrapped", "introspected", "exported"), READ),
    **dict.fromkeys(("updated", "changed", "rotated", "suspended", "reactivated"), UPDATE),
    **dict.fromkeys(("capability_added", "capability_removed", "certified", "decertified"), UPDATE),
    **dict.fromkeys(("deleted", "revoked", "revoked_by_admin", "decommissioned"), DELETE),
}
HTTP_METHODS = {*BY_METHOD, "TRACE", "CONNECT"}
SEVERITIES = {"info": (1, "Informational"), "warning": (3, "Medium"), "critical": (5, "Critical")}
STATUSES = {"success": (1, "Success"), "failure": (2, "Failure")}
USER_TYPES = {"user": (1, "User"), "system": (3, "System"), "agent": (4, "Service")}
RISK_LEVELS = {"low": (1, "Low"), "medium": (2, "Medium"), "high": (3, "High"), "critical": (4, "Critical")}
VERDICTS = {
    ACTION_AUTHORIZED.name: {
        "action_id": 1,
        "action": "Allowed",
        "disposition_id": 1,
        "disposition": "Allowed",
    },
    ACTION_DENIED.name: {"action_id": 2, "action": "Denied", "disposition_id": 2, "disposition": "Blocked"},
    ACTION_PROPOSED.name: {
        "action_id": 2,
        "action": "Denied",
        "disposition_id": 14,
        "disposition": "Delayed",
    },
}


def api_activity(record: Record) -> dict[str, Any]:
    # What an agent reports is its own claim, and never becomes a request that the gateway saw.
    request = record.metadata if record.type.startswith("action.") else {}
    activity = _activity(record, request)
    activity_name = ACTIVITY_NAMES.get(activity, record.type)
    event = {
        "category_uid": CATEGORY_UID,
        "category_name": "Application Activity",
        "class_uid": CLASS_UID,
        "class_name": "API Activity",
        "activity_id": activity,
        "activity_name": activity_name,
        "type_uid": CLASS_UID * 100 + activity,
        "type_name": f"API Activity: {ACTIVITY_NAMES.get(activity, 'Other')}",
        "time": int(record.time.timestamp() * 1000),
        "message": summary_of(record),
        **_named("severity", SEVERITIES[record.severity]),
        **_named("status", STATUSES[record.outcome]),
        "metadata": _metadata(record),
        "actor": _actor(record),
        "api": _present(
            operation=f"{request['method']} {request['path']}" if request.get("path") else record.type,
            service={"name": record.service or "credential-gateway"},
            request=record.request_id and {"uid": record.request_id},
        ),
        "src_endpoint": {"ip": record.ip_address} if _is_ip(record.ip_address) else {"name": record.source},
        "resources": record.resource_id and [_present(uid=record.resource_id, type=record.resource_type)],
        "is_alert": record.type.startswith("security.") or None,
        "unmapped": _unmapped(record),
        **(_http(record, request) | _control(record, request) if request else {}),
    }
    return _present(**event)


def _activity(record: Record, request: dict[str, Any]) -> int:
    if request:
        return (
            READ
            if at(request, "decision.access") == "read"
            else BY_METHOD.get(request.get("method", ""), OTHER)
        )
    return OTHER if record.source == "reported" else BY_VERB.get(record.type.partition(".")[2], OTHER)


def _metadata(record: Record) -> dict[str, Any]:
    return _present(
        version=SCHEMA_VERSION,
        product=PRODUCT,
        profiles=["security_control"],
        uid=record.id,
        event_code=record.type,
        sequence=record.seq,
        log_name=record.log,
        original_time=record.timestamp,
        correlation_uid=record.action_id,
        tenant_uid=record.tenant_id,
    )


def _actor(record: Record) -> dict[str, Any]:
    name = record.actor_id or ("gateway" if record.actor_type == "system" else "unknown")
    user = _present(uid=name, name=name, **_named("type", USER_TYPES[record.actor_type]))
    session = record.run_id and {"uid": record.run_id}
    return _present(user=user, session=session)


def _unmapped(record: Record) -> dict[str, Any]:
    kept = (
        "category",
        "source",
        "key_id",
        "agent_id",
        "owner_id",
        "trace_id",
        "span_id",
        "user_agent",
        "actor_scopes",
    )
    fields = {name: getattr(record, name) for name in (*kept, "hash", "prev_hash")}
    return _present(**fields, metadata=record.metadata or None)


def _http(record: Record, request: dict[str, Any]) -> dict[str, Any]:
    host, path, status = request.get("host"), request.get("path"), request.get("status")
    duration = request.get("duration_ms")
    return {
        "dst_endpoint": host and _present(name=host, port=request.get("port")),
        "http_request": _present(
            http_method=request["method"] if request.get("method") in HTTP_METHODS else None,
            url=path and _present(path=path, scheme=request.get("scheme"), query_string=request.get("query")),
            user_agent=record.user_agent,
            body_length=request.get("request_bytes", request.get("body_size")),
        ),
        "http_response": status and _present(code=status, body_length=request.get("response_bytes")),
        "duration": None if duration is None else round(duration),
        "status_code": request.get("code") or (status and str(status)),
        "status_detail": request.get("reason") or request.get("error"),
    }


def _control(record: Record, request: dict[str, Any]) -> dict[str, Any]:
    rule, level = at(request, "decision.rule"), at(request, "decision.risk.level")
    return {
        **VERDICTS.get(record.type, {}),
        **(_named("risk_level", RISK_LEVELS[level]) if level in RISK_LEVELS else {}),
        "risk_score": at(request, "decision.risk.score"),
        "policy": rule and _present(name=rule, version=at(request, "decision.policy_version")),
    }


def _named(attribute: str, choice: tuple[int, str]) -> dict[str, Any]:
    return {f"{attribute}_id": choice[0], attribute: choice[1]}


def _present(**attributes: Any) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if value is not None and value != ""}


def _is_ip(text: str | None) -> bool:
    with suppress(ValueError):
        return bool(text and len(text) <= 40 and ipaddress.ip_address(text).version)
    return False
