"""The hashes by which a record names the policy that decided, and the request that it judged.

A policy's version covers the rules and the services' defaults and protocols, but not comments or order. A
request's hash is the SHA-256 of these lines: the agent, the service, the method,
`scheme://host:port/path?query`, the hex SHA-256 of the body as far as it was read (or an empty line), and
each header as `Name: value`.
"""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from gateway.config.services import Service
from gateway.policy.action import Action
from gateway.policy.findings import LoadedRule
from gateway.policy.key_rule import KeyShapeRule


def policy_content(
    rules: Sequence[LoadedRule], services: Mapping[str, Service], key_rule: KeyShapeRule
) -> dict[str, dict[str, Any]]:
    """Gives all that decides, as plain values. The version is its hash, and `policy.changed` quotes it."""
    return {
        "rules": {each.name: _plain(each.rule) for each in rules} | key_rule.content,
        "services": {name: _service_content(service) for name, service in services.items()},
    }


def policy_version(content: dict[str, dict[str, Any]]) -> str:
    return hashlib.sha256(msgspec.json.encode(content, order="sorted")).hexdigest()[:16]


def _service_content(service: Service) -> dict[str, Any]:
    content = {"default": _plain(service.default), "protocols": sorted(service.protocols)}
    if service.reads:
        content["reads"] = sorted(map(str, service.reads))
    return {**content, "websockets": service.websockets} if service.websockets else content


def _plain(section: msgspec.Struct) -> Any:
    def as_number(value: float) -> float:  # a Duration or a Score
        return int(value) if value == int(value) else float(value)

    return msgspec.json.decode(msgspec.json.encode(section, enc_hook=as_number))


def input_hash(action: Action) -> str:
    agent, origin = action.agent, action.origin
    body = hashlib.sha256(action.body).hexdigest() if action.body else ""
    url = f"{origin.scheme}://{origin.host}:{origin.port}{action.path}?{action.query}"
    text = "\n".join([agent.id, action.service, action.method, url, body, *map(": ".join, action.headers)])
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()
