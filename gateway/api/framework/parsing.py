"""Turns a request's path, query and body into a route's types, or into a 400 that names the field."""

import asyncio
import json
import re
from collections import Counter
from functools import cache
from typing import Any
from urllib.parse import parse_qsl

import msgspec
from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from msgspec import inspect

from gateway.api.framework.fields import ADVICE_BY_PATTERN
from gateway.config.problems import closest
from gateway.config.text import decode_text
from gateway.errors import GatewayError

BODY_TIMEOUT = 30
MAX_LENGTH_DIGITS = 64  # HTTP allows any number of leading zeros, and int() does not
MAX_PATH_PART = 256
MAX_PARAMETERS = 256
MAX_DEPTH = 64
FORM = "application/x-www-form-urlencoded"

_PLACE = re.compile(r" - at `(?:key` in `)?\$\.?")
_NAMED_FIELD = re.compile(r"Object (missing required|contains unknown) field `(.*)`", re.DOTALL)


def invalid(field: str, message: str) -> GatewayError:
    return GatewayError("VALIDATION_ERROR", message, field=field[:200])


def parse_path(request: web.Request) -> dict[str, str]:
    for name, value in request.match_info.items():
        if len(value) > MAX_PATH_PART or not value.isprintable():
            raise GatewayError("NOT_FOUND", f"Nothing has such a value as its `{name}`.")
    return dict(request.match_info)


def parse_query(request: web.Request, type: type[msgspec.Struct] | None) -> Any:
    fields = _takes_many(type) if type else {}
    values: dict[str, Any] = {}
    for name, value in _pairs(request.rel_url.raw_query_string, "query"):
        if name not in fields:
            if type and not type.__struct_config__.forbid_unknown_fields:
                continue  # as an OAuth callback must, to which providers add their own
            raise _unknown(name, "parameter", fields)
        if fields[name]:
            values.setdefault(name, []).extend(value.split(","))
        elif name in values:
            raise invalid(name, f"`{name}` is given twice, and takes one value.")
        else:
            values[name] = value
    return _convert(values, type, "query", strict=False) if type else None


async def read_body(request: web.Request, max_bytes: int) -> bytes:
    too_large = GatewayError("TOO_LARGE", f"This route takes at most {max_bytes} bytes.", max_bytes=max_bytes)
    if len(request.headers.get("Content-Length", "")) > MAX_LENGTH_DIGITS:
        raise invalid("Content-Length", f"Content-Length has over {MAX_LENGTH_DIGITS} digits.")
    if (request.content_length or 0) > max_bytes:
        raise too_large
    data = bytearray()
    try:
        async with asyncio.timeout(BODY_TIMEOUT):
            while chunk := await request.content.read(64 * 1024):
                data += chunk
                if len(data) > max_bytes:
                    raise too_large
    except TimeoutError:
        raise GatewayError("REQUEST_TIMEOUT", f"The body did not arrive within {BODY_TIMEOUT} s.") from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise invalid("body", "The body broke off, or does not match its Content-Encoding.") from None
    return bytes(data)


def parse_body(data: bytes, type: type[msgspec.Struct]) -> Any:
    """Parses the body as JSON. The Content-Type is ignored, because `curl -d` sends a wrong one."""
    values, fields = _json_object(data), _takes_many(type)
    for name in values:
        if name not in fields:
            raise _unknown(name, "field", fields)
    return _convert(values, type, "body", strict=True)


def oauth_parameters(request: web.Request, data: bytes) -> dict[str, Any]:
    """Reads a form or a JSON object. In a form, an empty parameter counts as absent, as RFC 6749 says."""
    if data.lstrip().startswith(b"{") or request.content_type == "application/json":
        return _json_object(data)
    return _without_repeats([pair for pair in _pairs(_text(data), "body") if pair[1]])


def parse_oauth_body(parameters: dict[str, Any], type: type[msgspec.Struct]) -> Any:
    """Converts the parameters that the type has. RFC 6749 tells a server to ignore the others."""
    known = {name: value for name, value in parameters.items() if name in _takes_many(type)}
    return _convert(known, type, "body", strict=True)


@cache
def _takes_many(type: type[msgspec.Struct]) -> dict[str, bool]:
    """Tells for each field of the type, by name, whether it is a collection."""
    info = inspect.type_info(type)
    assert isinstance(info, inspect.StructType)
    return {field.encode_name: _is_collection(field.type) for field in info.fields}


def _is_collection(type: inspect.Type) -> bool:
    if isinstance(type, inspect.Metadata):
        return _is_collection(type.type)
    if isinstance(type, inspect.UnionType):
        return any(map(_is_collection, type.types))
    return isinstance(type, inspect.CollectionType)


def _pairs(encoded: str, where: str) -> list[tuple[str, str]]:
    try:
        pairs = parse_qsl(encoded, keep_blank_values=True, errors="strict", max_num_fields=MAX_PARAMETERS)
    except ValueError:
        raise invalid(where, f"The {where} is not UTF-8, or has over {MAX_PARAMETERS} parameters.") from None
    for name, value in pairs:
        _check_storable(name, where)
        _check_storable(value, name)
    return pairs


def _text(data: bytes) -> str:
    try:
        return decode_text(data)
    except ValueError as error:
        raise invalid("body", f"The body cannot be read as text: {error}.") from None


def _json_object(data: bytes) -> dict[str, Any]:
    text = _text(data).strip() or "{}"
    try:
        values = msgspec.json.decode(text)
        json.loads(text, object_pairs_hook=_without_repeats)  # msgspec would keep the last of two
    except (ValueError, RecursionError) as error:
        raise invalid("body", f"The body is not JSON: {error}.") from None
    if not isinstance(values, dict):
        raise invalid("body", "The body must be a JSON object.")
    for name, value in values.items():
        _check_storable(name, "body")
        _check_storable(value, name)
    return values


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise invalid(name, f"`{name[:80]}` is given twice.")
    return values


def _check_storable(value: object, field: str, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise invalid(field, f"`{field[:80]}` is nested more than {MAX_DEPTH} deep.")
    if isinstance(value, str) and re.search("[\0\ud800-\udfff]", value):
        raise invalid(field, f"`{field[:80]}` holds a NUL character, or is not UTF-8.")
    if isinstance(value, dict | list):
        for inner in [*value, *value.values()] if isinstance(value, dict) else value:
            _check_storable(inner, field, depth + 1)


def _unknown(name: str, kind: str, known: dict[str, bool]) -> GatewayError:
    meant = closest(name[:80], known)
    advice = f"Did you mean `{meant}`?" if meant else f"It takes {', '.join(known) or 'none'}."
    return invalid(name, f"This route has no {kind} `{name[:80]}`. {advice}")


def _convert(values: dict[str, Any], type: type[msgspec.Struct], where: str, *, strict: bool) -> Any:
    try:
        return msgspec.convert(values, type, strict=strict, dec_hook=_parse_scalar)
    except msgspec.ValidationError as error:
        raise _explained(str(error), where) from None


def _parse_scalar(type: Any, written: object) -> object:
    if isinstance(written, dict | list | bool) or written is None:
        raise ValueError("Expected text or a number")
    return type.parse(written)


def _explained(error: str, where: str) -> GatewayError:
    place = _PLACE.search(error) if error.endswith("`") else None
    fault, field = (error[: place.start()], error[place.end() : -1]) if place else (error, "")
    if where == "query":
        field = field.partition("[")[0]  # the caller wrote a parameter, not a list
    if named := _NAMED_FIELD.fullmatch(fault):
        field = f"{field}.{named[2]}".lstrip(".")
        return invalid(field, f"`{field[:80]}` is {'required' if 'missing' in named[1] else 'not a field'}.")
    advice = (words for pattern, words in ADVICE_BY_PATTERN.items() if fault.endswith(repr(pattern)))
    sentence = next(advice, fault[:500].rstrip("."))
    return invalid(field or where, f"`{field[:80]}` is wrong: {sentence}." if field else f"{sentence}.")
