"""Flattens an OpenAPI document, so that the names of its schemas do not matter."""

from collections import defaultdict


def routes_in(document):
    facts = defaultdict(set)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            facts[route] = {status for status in operation["responses"] if status.isdigit()}
            for subject, traits in _operation(operation, route, document):
                facts[subject] |= traits
    return facts


def fields_of(schema, subject, document, *, is_input=False, within=()):
    """Yields the subject and each field below it, with its JSON types and choices.

    A field that a caller may leave out is `optional`. One that a reply always has is `always`.
    """
    if reference := schema.get("$ref"):
        if reference in within:
            return
        schema, within = _resolve(reference, document), (*within, reference)

    def below(part, path):
        return fields_of(part, path, document, is_input=is_input, within=within)

    kinds = schema.get("type", [])
    kinds = {kinds} if isinstance(kinds, str) else set(kinds)
    choices = [*schema.get("enum", ()), *([schema["const"]] if "const" in schema else ())]
    # A reply that stops being null breaks no reader.
    yield subject, (kinds if is_input else kinds - {"null"}) | {f"={choice}" for choice in choices}
    for part in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())):
        yield from below(part, subject)
    for name, part in schema.get("properties", {}).items():
        field, required = f"{subject}.{name}", name in schema.get("required", ())
        if is_input != required:
            yield field, {"optional" if is_input else "always"}
        yield from below(part, field)
    for word, suffix in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(schema.get(word), dict) and schema[word]:
            yield from below(schema[word], subject + suffix)


def _resolve(reference, document):
    for step in reference.split("/")[1:]:
        document = document[step]
    return document


def _operation(operation, route, document):
    for parameter in operation["parameters"]:
        if parameter["in"] != "path":
            subject = f"{route} {parameter['in']}.{parameter['name']}"
            yield subject, set() if parameter["required"] else {"optional"}
            yield from fields_of(parameter["schema"], subject, document, is_input=True)
    for media_type, content in operation.get("requestBody", {}).get("content", {}).items():
        yield f"{route} body", {media_type}
        yield from fields_of(content.get("schema", {}), f"{route} body", document, is_input=True)
    for status, reply in operation["responses"].items():
        subject = f"{route} reply" if status.isdigit() else "Any error reply"
        for media_type, content in reply.get("content", {}).items():
            yield subject, {media_type}
            yield from fields_of(content.get("schema", {}), subject, document)
