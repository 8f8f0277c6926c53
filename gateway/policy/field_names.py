"""The fields that a condition names, as its text shows them, and the check for those in another case."""

import re

from gateway.policy.operation import Unreadable

Names = dict[str, "Names"]  # each name, with those that the condition reads below it

_QUOTED = r"""["']([^"'\\]*)["']"""
_STEP = re.compile(rf"\s*(?:\.\s*\??(\w++)(?!\s*\()|\[\??\s*(?:{_QUOTED}|(\d+))\s*\])")


def named_in(source: str, variable: str) -> Names:
    """Gives the fields of a variable that the source names, as a tree.

    It finds `variable.a`, `variable["a"]`, `variable[0]` and `"a" in variable`, at any depth.
    """
    names: Names = {}
    for use in re.finditer(rf"(?:{_QUOTED}\s*in\s+)?(?<![\w.]){variable}\b", source):
        level, at = names, use.end()
        while step := _STEP.match(source, at):
            level, at = level.setdefault(step[1] or step[2] or step[3] or "", {}), step.end()
        if use[1]:
            level.setdefault(use[1], {})
    return names


def refuse_other_cases(value: object, names: Names) -> None:
    """Raises Unreadable if the value has one of these names as a key in another letter case.

    The decoders of Go and .NET ignore the case of keys, so `Amount` could overrule `amount` upstream.
    """
    if isinstance(value, list):
        for name, below in names.items():
            if name.isdecimal() and int(name) < len(value):
                refuse_other_cases(value[int(name)], below)
    elif isinstance(value, dict) and names:
        folded = {name.casefold(): name for name in names}
        for key in value:
            if key in names:
                refuse_other_cases(value[key], names[key])
            elif name := folded.get(key.casefold(), ""):
                raise Unreadable(f"it has the key {key!r}, which some servers read as {name!r}")
