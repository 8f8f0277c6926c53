"""rules.md: rule files, what a condition can read, and the files of `gateway policy test`."""

from gateway.policy import conditions, rules
from gateway.policy_tools.cases import CaseFile
from tools.reference.markdown import MISSING, code, contents, document, table
from tools.reference.sections import VALUES_HEADING, Sections
from tools.reference.source import class_text, constant_text

CEL_TYPES = {
    "string": "text",
    "bool": "`true` or `false`",
    "timestamp": "timestamp",
    "any": "any value",
    "strings": "list of text",
    "map": "map of text",
    "object": "map",
}
PACKS = """\
A pack is a rule file that ships with the gateway, for one API. [Services](services.md#packs) lists the rules
of each pack. A service's [`pack` and `rules`](configuration.md#services) choose its pack and change single
rules.
"""


def page() -> str:
    sections = Sections()
    keys = sections.keys(rules.RuleFile, "", 2)
    keys.insert(keys.index("### rules.summary") + 1, constant_text(rules, "Summary"))
    variables = (
        (code(name), CEL_TYPES[variable.type], variable.about or MISSING)
        for name, variable in conditions.VARIABLES.items()
    )
    return document(
        "Rules and conditions",
        "the types in `gateway/policy/` and `gateway/policy_tools/`",
        "[Writing a rule](../guides/writing-a-rule.md) shows how to use the keys on this page.",
        contents(("Rule files", "Patterns", "Conditions", "Masks", "Packs", "Test files", VALUES_HEADING)),
        "## Rule files",
        class_text(rules.RuleFile),
        *keys,
        "## Patterns",
        constant_text(rules, "Patterns") or MISSING,
        "## Conditions",
        "A rule's `when` can read these variables.",
        table(("Variable", "Type", "Value"), variables),
        constant_text(conditions, "VARIABLES") or MISSING,
        "## Masks",
        constant_text(rules, "MaskedFields") or MISSING,
        "## Packs",
        PACKS,
        "## Test files",
        class_text(CaseFile),
        *sections.keys(CaseFile, "", 3),
        *sections.kinds_of_values(),
    )
