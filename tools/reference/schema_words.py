"""Puts a JSON schema into the same words as `type_words` uses for a Python type."""

from typing import Any

from tools.reference.markdown import code, either
from tools.reference.type_words import PLAIN, as_yaml, bounds, collection

Schema = dict[str, Any]

_NAMES = {"string": PLAIN[str], "integer": PLAIN[int], "number": PLAIN[float], "boolean": PLAIN[bool]}


def resolved(schema: Schema, root: Schema) -> Schema:
    """Follows a `$ref` within the document `root`."""
    if "$ref" not in schema:
        return schema
    target = root
    for step in schema["$ref"].split("/")[1:]:
        target = target[step]
    return target | {key: value for key, value in schema.items() if key != "$ref"}


def schema_words(schema: Schema, root: Schema) -> str:
    schema = resolved(schema, root)
    kind = schema.get("type")
    if "enum" in schema:
        return either(code(as_yaml(choice)) for choice in schema["enum"])
    if isinstance(kind, list):
        return either(schema_words({"type": each}, root) for each in kind)
    if kind == "array":
        return collection("list", schema_words(schema.get("items", {}), root))
    if kind == "object":
        values = schema.get("additionalProperties")
        return collection("map", schema_words(values, root)) if isinstance(values, dict) else "map"
    if kind is None:
        return PLAIN[Any]
    limits = (schema.get(word) for word in ("minimum", "exclusiveMinimum", "maximum", "maxLength"))
    least, above, most, longest = limits
    return _NAMES[kind] + bounds(least, above, most, longest, "characters")
