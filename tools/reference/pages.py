"""The list of the generated pages."""

from collections.abc import Callable

from tools.reference import api, chart, commands, configuration, errors, events, metrics, rules, services
from tools.reference.source import ROOT

FOLDER = ROOT / "docs" / "reference"
PAGES: dict[str, Callable[[], str]] = {
    "configuration.md": configuration.page,
    "rules.md": rules.page,
    "commands.md": commands.page,
    "api.md": api.page,
    "events.md": events.page,
    "errors.md": errors.page,
    "metrics.md": metrics.page,
    "chart.md": chart.page,
    "services.md": services.page,
}
