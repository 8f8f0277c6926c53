"""Prints, as JSON, the settings, commands and error codes of whichever `gateway` is on the path.

It runs as a script, so that it can read a released tree too. It imports released names only.
"""

import json
import pkgutil
import sys
import types
from collections import defaultdict
from typing import Annotated, Literal, Union, get_args, get_origin

import click
import msgspec


def settings_of(root):
    """`*` stands for any name, `[]` for a list's items, and `(type=x)` for a section of that type."""
    facts = defaultdict(set)

    def walk(kind, path, within):
        origin, arguments = get_origin(kind) or kind, get_args(kind)
        if origin is Annotated:
            walk(arguments[0], path, within)
        elif origin in (Union, types.UnionType):
            for choice in arguments:
                walk(choice, path, within)
        elif origin is Literal:
            facts[path].update(f"={choice}" for choice in arguments)
        elif origin in (tuple, list, set, frozenset):
            facts[path].add("list")
            walk(arguments[0], f"{path}[]", within)
        elif origin is dict:
            facts[path].add("mapping")
            walk(arguments[1], f"{path}.*", within)
        elif isinstance(kind, type) and issubclass(kind, msgspec.Struct) and not hasattr(kind, "parse"):
            if kind not in within:
                walk_section(kind, path, (*within, kind))
        elif kind is not types.NoneType:
            facts[path].add("value")

    def walk_section(kind, path, within):
        config = kind.__struct_config__
        if config.tag_field:
            path = f"{path}({config.tag_field}={config.tag})"
        if path:
            facts[path].add("mapping")
        for field in msgspec.structs.fields(kind):
            key = f"{path}.{field.encode_name}".lstrip(".")
            facts[key].update(() if field.required else ["optional"])
            walk(field.type, key, within)

    walk(root, "", ())
    return facts


def commands_under(context):
    command, path = context.command, context.command_path
    facts, position = {path: set()}, 0
    for parameter in command.get_params(context):
        if isinstance(parameter, click.Argument):
            position += 1
            names = [f"(argument {position})"]
        else:
            names = [*parameter.opts, *parameter.secondary_opts]
        facts |= {f"{path} {name}": _traits_of(parameter) for name in names}
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        facts |= commands_under(_context_for(command.get_command(context, name), name, context))
    return facts


def _context_for(command, name, parent=None):
    return click.Context(command, parent, name, **command.context_settings)


def _traits_of(parameter):
    is_switch = getattr(parameter, "is_flag", False)
    variables = [parameter.envvar] if isinstance(parameter.envvar, str) else parameter.envvar or ()
    return {
        "switch" if is_switch else "value",
        *(() if parameter.required else ["optional"]),
        *(["repeatable"] if parameter.multiple or parameter.nargs == -1 else ()),
        *(f"={choice}" for choice in getattr(parameter.type, "choices", ())),
        *(f"${name}" for name in variables),
    }


def declared(entry_point):
    find = pkgutil.resolve_name
    statuses = find("gateway.errors:STATUS_BY_CODE")
    return {
        "config": settings_of(find("gateway.config.settings:Settings")),
        "rule-files": settings_of(find("gateway.policy.rules:RuleFile")),
        "case-files": settings_of(find("gateway.policy.cases:CaseFile")),
        "commands": commands_under(_context_for(find(entry_point), "gateway")),
        "errors": {code: {str(status)} for code, status in statuses.items()},
    }


if __name__ == "__main__":
    json.dump(declared(sys.argv[1]), sys.stdout, default=sorted)
