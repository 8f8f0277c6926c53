"""A second reading of a body or of arguments, in the types and the shape that a condition expects.

To CEL, the text "9000" of a form differs from the number 9000, and a form with `metadata[order]` has no
field `metadata`. Servers convert the one and nest the other, and so does whoever writes a rule.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gateway.policy.bodies import MAX_DEPTH
from gateway.policy.syntax import (
    IN,
    Apply,
    Constant,
    Expression,
    FieldPath,
    Scalar,
    compared,
    field_path,
    walk,
)

UNTYPED_VARIABLES = ("body", "arguments")  # the type checker knows the types of all the others
MAX_NUMBER_LENGTH = 400
_TRUTH = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0"), False),
}
_NESTED_NAME = re.compile(r"([^\[\]]++)((?:\[[^\[\]]*+\])++)")


@dataclass
class Expected:
    """The constants that a condition compares one value with, and what it reads below that value."""

    constants: list[Scalar] = field(default_factory=list)
    below: dict[str | int | None, "Expected"] = field(default_factory=lambda: defaultdict(Expected))


def expectations(tree: Expression) -> dict[str, Expected]:
    """What the condition expects of each variable that has no fixed type."""
    found: dict[str, Expected] = defaultdict(Expected)

    def note(path: FieldPath | None, constants: Iterable[Scalar] = ()) -> None:
        if path and path[0] in UNTYPED_VARIABLES:
            expected = found[str(path[0])]
            for key in path[1:]:
                expected = expected.below[key]
            expected.constants += constants

    for test, scope in walk(tree):
        note(field_path(test, scope))
        if comparison := compared(test):
            note(field_path(comparison[0], scope), comparison[1])
        match test:
            case Apply(function, (Constant(value), whole)) if function == IN:
                if path := field_path(whole, scope):
                    note((*path, None), [value])  # it may be a list
                    note((*path, value) if isinstance(value, str) else None)  # or a map
    return dict(found)


def coerced(variables: Mapping[str, Any], expected: Mapping[str, Expected]) -> dict[str, Any] | None:
    """The variables in the second reading, or None if that is the same. The cost is linear in their size."""
    changed = {}
    for name, wanted in expected.items():
        value = variables[name]
        read = _converted(_nested(value, wanted) if isinstance(value, dict) else value, wanted)
        if read is not value:
            changed[name] = read
    return {**variables, **changed} if changed else None


def _converted(value: Any, expected: Expected) -> Any:
    """Gives the value itself where nothing in it changes, and otherwise a copy."""
    if not isinstance(value, dict | list):
        if value is None or any(_is_same(value, constant) for constant in expected.constants):
            return value
        return next((each for each in expected.constants if _stands_for(value, each)), value)
    result = value
    for key, below in expected.below.items():
        if isinstance(value, dict):
            places: Iterable[Any] = [key] if key in value else []
        elif key is None:
            places = range(len(value))
        else:
            places = [key] if isinstance(key, int) and 0 <= key < len(value) else []
        for place in places:
            if (item := _converted(result[place], below)) is not result[place]:
                result = value.copy() if result is value else result
                result[place] = item
    return result


def _is_same(value: Scalar, constant: Scalar) -> bool:
    return value == constant and isinstance(value, bool) == isinstance(constant, bool)


def _stands_for(value: Scalar, constant: Scalar) -> bool:
    """Whether a server would take two values of different types for the same."""
    if isinstance(value, bool) or isinstance(constant, bool):
        truth = _as_truth(value)
        return truth is not None and truth == _as_truth(constant)
    if isinstance(value, str) == isinstance(constant, str):
        return False
    number = as_number(value)
    return number is not None and number == as_number(constant)


def _as_truth(value: Scalar) -> bool | None:
    if isinstance(value, str):
        return _TRUTH.get(value.strip().lower())
    return bool(value) if value in (0, 1) else None


def as_number(value: Scalar) -> int | float | None:
    """The number that a value is or spells, if any."""
    if not isinstance(value, str):
        return value if isinstance(value, int | float) else None
    # Only zeros and spaces in front can make a number's text long and leave its value small.
    text = value if len(value) <= MAX_NUMBER_LENGTH else value.strip().lstrip("+0") or "0"
    for kind in (int, float) if len(text) <= MAX_NUMBER_LENGTH else (float,):
        try:
            return kind(text)
        except ValueError:
            continue
    return None


def _nested(form: dict[str, Any], expected: Expected) -> dict[str, Any]:
    """Adds `a: {b: 1}` for the name `a[b]`, where the condition reads `a` and the form has none."""
    absent = {name for name in expected.below if isinstance(name, str) and name not in form}
    added: dict[str, Any] = {}
    for name in form if absent else ():
        if name.endswith("]") and (found := _NESTED_NAME.fullmatch(name)) and found[1] in absent:
            keys = found[2].removesuffix("[]")  # the value of `expand[]` is a list already
            path: list[str] = [found[1], *(keys[1:-1].split("][")[:MAX_DEPTH] if keys else ())]
            *above, last = path
            level = added
            for key in above:
                if not isinstance(level.get(key), dict):
                    level[key] = {}
                level = level[key]
            level[last] = form[name]
    return {**form, **{name: _with_lists(value) for name, value in added.items()}} if added else form


def _with_lists(value: Any) -> Any:
    """Makes a list of what `items[0]` and `items[1]` name."""
    if not isinstance(value, dict):
        return value
    items = {key: _with_lists(item) for key, item in value.items()}
    if not all(key.isdecimal() for key in items):
        return items
    return [items[key] for key in sorted(items, key=lambda key: (len(key), key))]
