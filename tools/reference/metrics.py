"""metrics.md: every metric, and the chart's alerts.

The metrics are read from the calls that make them, since no gateway without PostgreSQL has them all. A test
compares the page with what a member of a fleet exposes.
"""

import ast
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from tools.reference.markdown import code, codes, document, sentence, table
from tools.reference.source import ROOT

TYPES = {
    "Counter": ("counter", "_total"),
    "FastCounter": ("counter", "_total"),
    "Gauge": ("gauge", ""),
    "Info": ("gauge", "_info"),
    "Histogram": ("histogram", ""),
    "Timings": ("histogram", ""),
}
INTRODUCTION = """\
The metrics port (`listen.metrics`) serves these metrics at `/metrics`, in Prometheus's format, together with
the usual `process_*` metrics. Only a member of a fleet has those that start with `gateway_fleet_`. [The
Kubernetes guide](../guides/kubernetes.md) shows how to scrape them.
"""
ALERTS = """\
[`helm/files/alerts.yaml`](../../helm/files/alerts.yaml) is a Prometheus rule file with these alerts, and has
the expression of each. An alert's name leads to its steps in the runbook.
"""


class Metric(NamedTuple):
    name: str
    type: str
    labels: list[str]
    help: str


def page() -> str:
    texts = (path.read_text() for path in (ROOT / "gateway").rglob("*.py"))
    metrics = sorted(
        each for text in texts if re.search(r'"gateway_\w', text) for each in _made_in(ast.parse(text))
    )
    rows = ((code(each.name), each.type, codes(each.labels), sentence(each.help)) for each in metrics)
    return document(
        "Metrics and alerts",
        "the metrics' help texts in `gateway/`, and `helm/files/alerts.yaml`",
        "## Metrics",
        INTRODUCTION,
        table(("Metric", "Type", "Labels", "Meaning"), rows),
        "## Alerts",
        ALERTS,
        table(("Alert", "Severity", "Fires after", "Meaning"), _alerts()),
    )


def _made_in(module: ast.Module) -> Iterator[Metric]:
    """Finds the calls of a metric's class, and of a function that does nothing but return such a call."""
    shorthands = {}
    for node in ast.walk(module):
        match node:
            case ast.FunctionDef(body=[ast.Return(value=ast.Call() as made)]):
                shorthands[node.name] = node.args, made
    for node in ast.walk(module):
        match node:
            case ast.Call(func=ast.Name(id=name)) if name in shorthands:
                parameters, made = shorthands[name]
                given = [_value(argument, {}) for argument in node.args]
                bound = dict(zip((each.arg for each in parameters.args), given, strict=False))
                if parameters.vararg:
                    bound[parameters.vararg.arg] = given[len(parameters.args) :]
                yield from _metric(made, bound)
            case ast.Call():
                yield from _metric(node, {})


def _metric(call: ast.Call, bound: dict[str, Any]) -> Iterator[Metric]:
    if isinstance(call.func, ast.Name) and call.func.id in TYPES:
        name, help, labels, *_ = *(_value(argument, bound) for argument in call.args), None, None, None
        if isinstance(name, str) and name.startswith("gateway_"):
            type, suffix = TYPES[call.func.id]
            yield Metric(name + suffix, type, ["version"] if suffix == "_info" else labels or [], help or "")


def _value(node: ast.expr, bound: dict[str, Any]) -> Any:
    """Gives the value of a literal, with names taken from `bound`, or None for anything else."""
    match node:
        case ast.Constant(value=value):
            return value
        case ast.Name(id=name):
            return bound.get(name)
        case ast.FormattedValue(value=inner):
            return _value(inner, bound)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_value(item, bound) for item in items]
        case ast.JoinedStr(values=items):
            parts = [_value(item, bound) for item in items]
            return None if None in parts else "".join(map(str, parts))
    return None


def _alerts() -> Iterator[tuple[str, ...]]:
    for group in yaml.safe_load((ROOT / "helm" / "files" / "alerts.yaml").read_text())["groups"]:
        for rule in group["rules"]:
            notes = rule["annotations"]
            summary = re.sub(r"\{\{ *\$labels\.(\w+) *\}\}", r"*\1*", notes.get("summary", ""))
            name = f"[{rule['alert']}](../{notes['runbook'].removeprefix('docs/')})"
            yield name, rule["labels"]["severity"], rule.get("for", "at once"), sentence(summary)
