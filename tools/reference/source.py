"""Reads the descriptions that only the source has, and for which a running gateway so pays no memory."""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise, takewhile
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).parents[2]


def class_text(kind: type) -> str:
    """Gives the class's own docstring, and never an inherited one."""
    return inspect.cleandoc(vars(kind).get("__doc__") or "")


def field_text(kind: type, name: str) -> str:
    """Gives the string that follows the field, in this class or in the nearest base that has one."""
    module = sys.modules[kind.__module__]
    if not module.__name__.startswith("gateway."):
        return ""
    definition = _class_definition(kind)
    if definition is None:  # a TypedDict that is made by a call has one text for all its keys
        return constant_text(module, kind.__name__)
    if text := _texts_in(definition).get(name):
        return text
    # A TypedDict does not keep its bases, so they are found by their names.
    names = (base.value if isinstance(base, ast.Subscript) else base for base in definition.bases)
    bases = (getattr(module, each.id, None) for each in names if isinstance(each, ast.Name))
    return next(filter(None, (field_text(base, name) for base in bases if isinstance(base, type))), "")


def constant_text(module: ModuleType, name: str) -> str:
    """Gives the string that follows an assignment at the top level of the module."""
    return _texts_in(_tree(module)).get(name, "")


def comment_above(lines: list[str], index: int) -> str:
    """Gives the text of the comment that ends on the line before `lines[index]`."""
    above = takewhile(lambda line: line.startswith("#"), map(str.strip, reversed(lines[:index])))
    return "\n".join(line[1:].removeprefix(" ") for line in reversed(list(above)))


@cache
def _tree(module: ModuleType) -> ast.Module:
    return ast.parse(inspect.getsource(module))


def _class_definition(kind: type) -> ast.ClassDef | None:
    body = _tree(sys.modules[kind.__module__]).body
    return next(
        (each for each in body if isinstance(each, ast.ClassDef) and each.name == kind.__name__), None
    )


@cache
def _texts_in(scope: ast.Module | ast.ClassDef) -> dict[str, str]:
    texts = {}
    for pair in pairwise(scope.body):
        match pair:
            case (
                ast.AnnAssign(target=ast.Name(id=name)) | ast.Assign(targets=[ast.Name(id=name)]),
                ast.Expr(value=ast.Constant(value=str(text))),
            ):
                texts[name] = inspect.cleandoc(text)
    return texts
