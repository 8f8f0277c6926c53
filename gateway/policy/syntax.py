"""The syntax tree of a condition.

The CEL library gives its tree out only serialised, as the message `cel.expr.CheckedExpr`, and ships no
classes for that message. So it is read by field number, as `cel/expr/syntax.proto` in CEL's specification
has them. The checker has already expanded macros, and has made one name of `agent.id`.
"""

import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import msgspec

Scalar = str | int | float | bool | bytes | None
EQUALS, DIFFERS, IN = "_==_", "_!=_", "@in"
# What these give is their first operand, or a part of it.
_LOOKUPS = frozenset({"_[_]", "_[?_]", "_?._"})
_UNWRAPPINGS = frozenset({"orValue", "value", "dyn"})


class Constant(msgspec.Struct, frozen=True):
    value: Scalar


class Name(msgspec.Struct, frozen=True):
    name: str


class Apply(msgspec.Struct, frozen=True):
    """An operator or a function. `a.f(b)` is `f(a, b)`, `a.b` is `a["b"]`, and `has(a.b)` is `"b" in a`.

    A list is the function `list` of its items, and a map the function `map` of its keys.
    """

    function: str
    operands: tuple["Expression", ...]


class Loop(msgspec.Struct, frozen=True):
    """What `exists`, `all`, `filter` and `map` expand to."""

    variable: str
    over: "Expression"
    step: "Expression"


Expression = Constant | Name | Apply | Loop
# A variable, and the keys that lead down from it. None stands for each item of a list.
FieldPath = tuple[str | int | None, ...]
Scope = dict[str, FieldPath | None]  # what the variables of the enclosing loops stand for


def read_tree(serialised: bytes) -> Expression:
    """The tree of an expression that the CEL library has checked and serialised."""
    checked = _fields(_fields(serialised)[2][0])  # it comes inside a google.protobuf.Any
    return _expression(checked[4][0])


def _fields(message: bytes) -> dict[int, list[Any]]:
    from google.protobuf import empty_pb2, unknown_fields

    found = defaultdict(list)
    parsed = empty_pb2.Empty.FromString(message)
    for field in unknown_fields.UnknownFieldSet(parsed):
        found[field.field_number].append(field.data)
    return found


def _expression(message: bytes) -> Expression:
    kind, [content] = next(each for each in _fields(message).items() if each[0] != 2)  # 2 is its id
    parts = _fields(content)

    def text(number: int) -> str:
        return b"".join(parts[number]).decode()

    def below(*numbers: int) -> tuple[Expression, ...]:
        return tuple(_expression(part) for number in numbers for part in parts[number])

    match kind:
        case 3:
            return Constant(_constant(parts))
        case 4:
            return Name(text(1))
        case 5 if any(parts[3]):
            return Apply(IN, (Constant(text(2)), *below(1)))
        case 5:
            return Apply("_[_]", (*below(1), Constant(text(2))))
        case 6:
            return Apply(text(2), below(1, 3))
        case 7:
            return Apply("list", below(1))
        case 8:
            return Apply("map", tuple(_expression(key) for entry in parts[2] for key in _fields(entry)[3]))
        case _:
            return Loop(text(1), *below(2, 6))


def _constant(parts: dict[int, list[Any]]) -> Scalar:
    [(kind, [data])] = parts.items()
    value: Scalar
    match kind:
        case 1:
            value = None
        case 2:
            value = bool(data)
        case 3 | 5:  # an int and a double, which both come as 64 unsigned bits
            [value] = struct.unpack("<q" if kind == 3 else "<d", struct.pack("<Q", data))
        case 6:
            value = data.decode()
        case _:
            value = data
    return value


def walk(tree: Expression, scope: Scope | None = None) -> Iterator[tuple[Apply, Scope]]:
    """Every operator and function in the tree, with the loop variables that it can see."""
    scope = scope or {}
    if isinstance(tree, Apply):
        yield tree, scope
        for operand in tree.operands:
            yield from walk(operand, scope)
    elif isinstance(tree, Loop):
        yield from walk(tree.over, scope)
        over = field_path(tree.over, scope)
        yield from walk(tree.step, {**scope, tree.variable: (*over, None) if over else None})


def field_path(tree: Expression, scope: Scope) -> FieldPath | None:
    """The variable, or the part of one, that the expression reads. None if it computes something."""
    match tree:
        case Name(name):
            return scope.get(name, (name,))
        case Apply(function, (whole, Constant(str() | int() as key))) if function in _LOOKUPS:
            above = field_path(whole, scope)
            return (*above, key) if above else None
        case Apply(function, (wrapped, *_)) if function in _UNWRAPPINGS:
            return field_path(wrapped, scope)
    return None


def compared(test: Apply) -> tuple[Expression, list[Scalar]] | None:
    """For `x == 1`, `1 != x` or `x in [1, 2]`, gives `x` and the constants that it is compared with."""
    match test:
        case Apply(function, (subject, Constant(value)) | (Constant(value), subject)) if function in (
            EQUALS,
            DIFFERS,
        ):
            return subject, [value]
        case Apply("@in", (subject, Apply("list" | "map", items))):
            return subject, [item.value for item in items if isinstance(item, Constant)]
    return None
