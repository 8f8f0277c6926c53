"""chart.md: the values of the Helm chart."""

import json
from collections.abc import Iterator
from typing import Any, cast

import yaml

from tools.reference.markdown import MISSING, code, contents, document, table
from tools.reference.schema_words import Schema, resolved, schema_words
from tools.reference.source import ROOT, comment_above
from tools.reference.type_words import as_yaml

HEADINGS = ("Value", "Type", "Default", "Meaning")
LONGEST_DEFAULT = 90
INTRODUCTION = """\
These are the values of the chart in [`helm/`](../../helm). [The Kubernetes guide](../guides/kubernetes.md)
shows how to install it, and [`helm/examples/`](../../helm/examples) has whole files of values.
"""


def page() -> str:
    chart = ChartValues()
    plain, sections = [], {}
    for key, node in chart.root.value:
        rows = list(chart.rows(key, node, chart.values, chart.schema))
        if chart.has_described_keys(node):
            sections[key.value] = [f"## {key.value}", chart.comment(key), table(HEADINGS, rows)]
        else:
            plain += rows
    return document(
        "The Helm chart",
        "the comments in `helm/values.yaml`, and `helm/values.schema.json`",
        INTRODUCTION,
        contents(sections),
        "## Top-level values",
        table(HEADINGS, plain),
        *(block for blocks in sections.values() for block in blocks),
    )


class ChartValues:
    def __init__(self) -> None:
        text = (ROOT / "helm" / "values.yaml").read_text()
        self._lines = text.splitlines()
        self.root = cast(yaml.MappingNode, yaml.compose(text))
        self.values: dict[str, Any] = yaml.safe_load(text)
        self.schema: Schema = json.loads((ROOT / "helm" / "values.schema.json").read_text())

    def comment(self, key: yaml.Node) -> str:
        return comment_above(self._lines, key.start_mark.line)

    def has_described_keys(self, node: yaml.Node) -> bool:
        """A map whose keys have no comments, such as `resources`, is shown as one value."""
        is_block = isinstance(node, yaml.MappingNode) and not node.flow_style
        return is_block and any(self.comment(key) for key, _ in node.value)

    def rows(
        self, key: yaml.Node, node: yaml.Node, values: dict[str, Any], parent: Schema, prefix: str = ""
    ) -> Iterator[tuple[str, ...]]:
        path, value = prefix + key.value, values[key.value]
        schema = resolved(parent.get("properties", {}).get(key.value, {}), self.schema)
        if self.has_described_keys(node):
            for inner_key, inner in node.value:
                yield from self.rows(inner_key, inner, value, schema, f"{path}.")
            return
        default = "" if value in ("", [], {}, None) else code(as_yaml(value))
        if len(default) > LONGEST_DEFAULT:
            default = "see [values.yaml](../../helm/values.yaml)"
        yield code(path), schema_words(schema, self.schema), default, self.comment(key) or MISSING
