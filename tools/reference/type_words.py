"""Puts a Python type, and a default value, into the words of someone who writes YAML or reads JSON."""

import json
import math
import re
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeGuard, Union, get_args, get_origin

import msgspec

from gateway.config.values import Duration, Size
from tools.reference.markdown import code, either

NO_REAL_BOUND = 2**53  # it only keeps a number exact in JSON
PLAIN: dict[Any, str] = {
    str: "text",
    int: "whole number",
    float: "number",
    bool: "`true` or `false`",
    Path: "path",
    datetime: "time",
    Any: "any value",
    object: "any value",
}


def type_words(kind: Any, name_class: Callable[[type], str]) -> str:
    """`name_class` gives the words for each class that is not a built-in type."""
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    if origin is Annotated:
        inner, *metas = arguments
        unit = "characters" if inner is str else "items"
        limits = (bounds(meta.ge, meta.gt, meta.le, meta.max_length, unit) for meta in metas)
        return type_words(inner, name_class) + "".join(limits)
    if origin in (Union, UnionType):
        return any_of(
            [type_words(each, name_class) for each in arguments if each not in (NoneType, msgspec.UnsetType)]
        )
    if origin is Literal:
        return either(map(code, arguments))
    if origin in (tuple, list, set, frozenset):
        return collection("list", type_words(_without_bounds(arguments[0]), name_class))
    if origin in (dict, Mapping):
        return collection("map", type_words(arguments[1], name_class))
    return PLAIN.get(kind) or name_class(kind)


def _without_bounds(kind: Any) -> Any:
    """The bounds of a list's items would read as those of the list."""
    return get_args(kind)[0] if get_origin(kind) is Annotated else kind


def collection(noun: str, items: str) -> str:
    """Gives "list of paths" for a list whose items are each a "path"."""
    plural = re.sub(r"(?:^| or )(?:whole )?(?:number|path|map|object|list)\b|\[[^]`]+(?=])", r"\g<0>s", items)
    return noun if items == PLAIN[Any] else f"{noun} of {plural}"


def any_of(choices: list[str]) -> str:
    distinct = list(dict.fromkeys(choices))
    if distinct[1:] == [collection("list", distinct[0])]:
        return f"{distinct[0]}, or a list"
    return ", or ".join(distinct) if any(" or " in each for each in distinct) else either(distinct)


def bounds(
    least: float | None, above: float | None, most: float | None, longest: int | None, unit: str
) -> str:
    """Gives the words that follow a type's name, such as " from 1 to 200"."""
    most = None if most and most >= NO_REAL_BOUND else most
    if least is not None and most is not None:
        return f" from {least:,.12g} to {most:,.12g}"
    limits = [
        f"{words} {limit:,.12g}"
        for words, limit in (("at least", least), ("above", above), ("at most", most))
        if limit is not None
    ]
    limits += [f"up to {longest:,} {unit}"] if longest else []
    return f", {' and '.join(limits)}" if limits else ""


def class_words(kind: type) -> str:
    """Gives "base URL" for `BaseUrl`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind.__name__).lower()
    return re.sub(r"\b(url|ip)(?=\b|v)", lambda found: found[0].upper(), words)


def as_yaml(value: object) -> str:
    """Gives the value as a person would write it on one line. A section shows what it sets itself."""
    match value:
        case Duration():
            return _duration(value)
        case Size():
            units = (
                (f"{value // 1024**power}{unit}", power)
                for power, unit in ((3, "GiB"), (2, "MiB"), (1, "KiB"))
            )
            return next(
                (text for text, power in units if value and value % 1024**power == 0), str(int(value))
            )
        case bool() | None:
            return json.dumps(value)
        case msgspec.Struct():
            own = (
                each
                for each in msgspec.structs.fields(value)
                if getattr(value, each.name) != _default_of(each)
            )
            return as_yaml({each.encode_name: getattr(value, each.name) for each in own})
        case dict():
            return "{" + ", ".join(f"{key}: {as_yaml(item)}" for key, item in value.items()) + "}"
        case tuple() | list():
            return f"[{', '.join(map(as_yaml, value))}]"
    return str(value) if re.fullmatch(r"[\w./][\w./:@-]*", str(value)) else json.dumps(str(value))


def is_section(kind: object) -> TypeGuard[type[msgspec.Struct]]:
    """Whether the type is written as keys with values."""
    return isinstance(kind, type) and issubclass(kind, msgspec.Struct) and not hasattr(kind, "parse")


def default_cell(field: msgspec.structs.FieldInfo) -> str:
    """Gives "" for a default that is empty."""
    if field.required:
        return "required"
    written = "null" if field.default is msgspec.UNSET else as_yaml(_default_of(field))
    return "" if written in ("null", "[]", "{}", '""') else code(written)


def _default_of(field: msgspec.structs.FieldInfo) -> object:
    return field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()


def _duration(seconds: float) -> str:
    if math.isinf(seconds):
        return "forever"
    whole = (
        f"{round(seconds / length)}{unit}"
        for unit, length in reversed(Duration.UNITS)
        if unit != "w" and seconds and math.isclose(seconds / length, round(seconds / length))
    )
    return next(whole, "0s")
