"""Finds each regular expression in a package, and the ways in which it is applied."""

import ast
import importlib
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import patch

# Each of the others tries every position, as findall does.
WAYS = {"match": "match", "fullmatch": "fullmatch", "search": "search"} | dict.fromkeys(
    ("findall", "finditer", "split", "sub", "subn"), "findall"
)
_EVERY_WAY = frozenset({"fullmatch", "findall"})
_FLAGS_POSITION = {"compile": 1, "split": 3, "sub": 4, "subn": 4}

Built = dict[tuple[str, int], set[re.Pattern[Any]]]


@dataclass
class Site:
    name: str  # the file, then the constant or the function that holds the pattern
    line: int
    patterns: list[re.Pattern[Any]]  # empty if they could not be worked out
    ways: frozenset[str]


def sites_in(package: ModuleType, samples: Iterable[Callable[[], object]]) -> Iterator[Site]:
    """A pattern that is built at run time is known only if one of the samples has it built."""
    root = Path(package.__path__[0])
    trees = {path: ast.parse(path.read_bytes()) for path in sorted(root.rglob("*.py"))}
    parents = {
        child: node
        for tree in trees.values()
        for node in ast.walk(tree)
        for child in ast.iter_child_nodes(node)
    }
    built = _built_by(samples, root)
    for path, tree in trees.items():
        file = path.relative_to(root)
        module = ".".join((package.__name__, *file.with_suffix("").parts)).removesuffix(".__init__")
        for node in ast.walk(tree):
            if _hides_patterns(node):
                yield Site(f"{file}:import", node.lineno, [], _EVERY_WAY)
            if not (isinstance(node, ast.Call) and (found := _arguments(node))):
                continue
            function, source, flags = found
            above = list(_ancestors(node, parents))
            scopes = [each for each in above if isinstance(each, ast.FunctionDef | ast.AsyncFunctionDef)]
            constant = None if scopes else _assigned_name(above)
            patterns = _evaluated(source, flags, module, scopes) or built.get((str(path), node.lineno), ())
            if function != "compile":
                ways = frozenset({WAYS[function]})
            elif constant and isinstance(above[0], ast.Assign):
                ways = _ways_of(constant, [tree] if constant.startswith("_") else trees.values(), parents)
            else:
                ways = _EVERY_WAY
            name = scopes[0].name if scopes else constant
            yield Site(f"{file}:{name}", node.lineno, sorted(patterns, key=repr), ways)


def _hides_patterns(node: ast.AST) -> bool:
    """Whether this imports an engine under a name that the search for `re.x(...)` would miss."""
    if isinstance(node, ast.ImportFrom):
        return node.module in ("re", "regex")
    return isinstance(node, ast.Import) and any(
        each.name == "regex" or (each.name == "re" and each.asname) for each in node.names
    )


def _arguments(call: ast.Call) -> tuple[str, ast.expr, ast.expr] | None:
    """The function of `re`, the pattern and the flags. msgspec searches with the pattern of a `Meta`."""
    named = {each.arg: each.value for each in call.keywords}
    owner = getattr(getattr(call.func, "value", None), "id", None)
    function = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
    if function == "Meta" and "pattern" in named:
        return "search", named["pattern"], ast.Constant(0)
    if owner != "re" or function not in (*WAYS, "compile"):
        return None
    flags = call.args[_FLAGS_POSITION.get(function, 2) :] or [named.get("flags", ast.Constant(0))]
    return function, call.args[0] if call.args else named["pattern"], flags[0]


def _ancestors(node: ast.AST, parents: dict[ast.AST, ast.AST]) -> Iterator[ast.AST]:
    while node in parents:
        yield (node := parents[node])


def _assigned_name(above: list[ast.AST]) -> str | None:
    for node in above:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            return ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
    return None


def _evaluated(source: ast.expr, flags: ast.expr, module: str, scopes: list[Any]) -> list[re.Pattern[Any]]:
    """The pattern, unless it depends on a local variable."""
    inside = [node for scope in scopes for node in ast.walk(scope)]
    local = {node.arg for node in inside if isinstance(node, ast.arg)}
    local |= {node.id for node in inside if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    if any(
        isinstance(node, ast.Name) and node.id in local for each in (source, flags) for node in ast.walk(each)
    ):
        return []
    names = vars(importlib.import_module(module))
    try:
        return [re.compile(*(eval(ast.unparse(each), names) for each in (source, flags)))]
    except NameError:
        return []


def _ways_of(constant: str, trees: Iterable[ast.AST], parents: dict[ast.AST, ast.AST]) -> frozenset[str]:
    """A pattern that is handed on, or whose uses are not found, counts as applied in every way."""
    ways: set[str] = set()
    for node in (node for tree in trees for node in ast.walk(tree)):
        name = node.id if isinstance(node, ast.Name) else getattr(node, "attr", None)
        if name == constant and isinstance(getattr(node, "ctx", None), ast.Load):
            method = getattr(parents[node], "attr", "")
            ways |= {WAYS[method]} if method in WAYS else _EVERY_WAY
    return frozenset(ways) or _EVERY_WAY


def _built_by(samples: Iterable[Callable[[], object]], root: Path) -> Built:
    """The patterns that the samples cause to be compiled, by the line of the package that asked."""
    built: Built = defaultdict(set)
    compile_pattern = vars(re)["_compile"]  # every function of `re` goes through this

    def recording(pattern: Any, flags: int) -> Any:
        compiled, caller = compile_pattern(pattern, flags), sys._getframe(2)
        if caller.f_code.co_filename.startswith(str(root)):
            built[caller.f_code.co_filename, caller.f_lineno].add(compiled)
        return compiled

    with patch.object(re, "_compile", recording):
        for sample in samples:
            sample()
    return built
