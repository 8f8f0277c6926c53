"""The table of stored formats gives the versions that the code writes."""

import re
from typing import get_args, get_type_hints

from gateway.audit.archiving.backup import Manifest
from gateway.audit.backends.sqlite import schema
from gateway.investigation.reports import report
from gateway.storage import postgres_schema, sqlite
from gateway.witness import state
from tests.support.gateway import ROOT


def test_the_versions_are_those_of_the_code():
    table = (ROOT / "docs" / "formats.md").read_text().partition("## Stored formats")[2]
    stated = {data: int(version) for data, version in re.findall(r"^\| (.+?) \| (\d+) \|", table, re.M)}
    written = {
        "`audit.db`": schema.VERSION,
        "`control.db`": len(sqlite.MIGRATIONS),
        "`witness.db`": len(state.MIGRATIONS),
        "PostgreSQL": len(postgres_schema.MIGRATIONS),
        "backup": get_args(get_type_hints(Manifest)["version"])[-1],
        "reports": report.FORMAT_VERSION,
    }
    assert {name: stated[data] for data in stated for name in written if name in data} == written
    assert all(any(name in data for name in written) for data in stated)
