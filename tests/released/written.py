"""Facts that are read from the files of a tree."""

import ast
import json
import re
from collections import defaultdict

import yaml

from tests.released.openapi import fields_of

EVENT_TYPE = re.compile(
    r"(action|agent|approval|audit|auth|config|connection|credential|dek|key|policy|run|security"
    r"|subscription|system|tenant|token|user)\.[a-z_]+"
)
# Names of files, settings and the variables of conditions, which only look like event types.
NOT_EVENTS = re.compile(
    r"agent\.(capabilities|id|mode|owner|project|tenant|version)|approval\.id"
    r"|audit\.(db|json|new|pseudonym_key)|policy\.json"
)


def _modules(source):
    for file in sorted((source.root / "gateway").rglob("*.py")):
        name = ".".join(file.relative_to(source.root).with_suffix("").parts).removesuffix(".__init__")
        yield name, ast.parse(file.read_bytes())


def python_names(source):
    """Each module, with the public names that it defines or lists in `__all__`."""
    return {
        module: {name for name in _defined(tree) if not name.startswith("_") or name == "__version__"}
        for module, tree in _modules(source)
    }


def _defined(tree):
    for node in tree.body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value and not _is_plumbing(node.value):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                names = [each for each in ast.walk(target) if isinstance(each, ast.Name)]
                yield from (name.id for name in names if isinstance(name.ctx, ast.Store))
                if ast.unparse(target) == "__all__":
                    yield from ast.literal_eval(node.value)


def _is_plumbing(value):
    """A module's logger and its type variables are not for others to import."""
    return isinstance(value, ast.Call) and ast.unparse(value.func) in ("logging.getLogger", "TypeVar")


def event_types(source):
    """The types that the code spells out, which include those that only a fault or a rare step writes."""
    nodes = (node for _, tree in _modules(source) for node in ast.walk(tree))
    texts = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
    return {text: set() for text in texts if EVENT_TYPE.fullmatch(text) and not NOT_EVENTS.fullmatch(text)}


def helm_values(source):
    """What the schema accepts, and the named templates that the docs tell people to include."""
    chart = source.root / "helm"
    schema = json.loads((chart / "values.schema.json").read_text())
    facts = defaultdict(set)
    for subject, traits in fields_of(schema, "values", schema, is_input=True):
        facts[subject] |= traits
    for path in _keys(yaml.safe_load((chart / "values.yaml").read_text()), "values"):
        if path in facts:
            facts[path].add("in values.yaml")

    templates = "".join(file.read_text() for file in (chart / "templates").glob("*.tpl"))
    docs = "".join(file.read_text() for file in (source.root / "docs").rglob("*.md"))
    offered = set(re.findall(r'define "(.+?)"', templates)) & set(re.findall(r'include "(.+?)"', docs))
    return facts | {f"template {name}": set() for name in offered}


def _keys(values, path):
    yield path
    for name, value in values.items() if isinstance(values, dict) else ():
        yield from _keys(value, f"{path}.{name}")
