"""Everything that a tree of the project offers to its users, by topic."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

from tests.released import exercise, observed, written
from tests.support.gateway import Gateway, clean_environment
from tests.support.upstream import Upstream

DECLARED = {
    "config": "The config file's keys. `*` is any name, `[]` a list's item, and `=x` a choice",
    "rule-files": "A rule file's keys. `*` is any name, `[]` a list's item, and `=x` a choice",
    "case-files": "A case file's keys. `*` is any name, `[]` a list's item, and `=x` a choice",
    "commands": "Commands, flags and arguments. `=x` is a choice, and `$X` a variable that stands in",
    "errors": "Error codes, with their statuses",
}
OBSERVED = {
    "routes": "Routes, with their query, body and reply fields. `=x` is a choice",
    "schemas": "The names of the schemas in /openapi.json, with their fields",
    "headers": "The gateway's own headers",
    "events": "Types of events and webhook messages. Those seen in a log have a category and metadata keys",
    "metrics": "Metrics, with their types and labels",
    "variables": "Environment variables. Those that stand in for a flag are in commands.txt",
}
HEADINGS = {
    **DECLARED,
    **OBSERVED,
    "helm": "The chart's values, and its named templates. `=x` is a choice",
    "python": "Modules, with the public names that each defines",
}


def declared_in(source):
    command = [sys.executable, "-P", Path(__file__).with_name("declared.py"), source.entry_point]
    done = subprocess.run(command, env=clean_environment(**source.env), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def observed_in(source, postgres, folder):
    """Runs the tree's gateway in `folder`, which is empty."""
    env = {**source.env, **exercise.ENV, "DATABASE_URL": postgres.new_database().url}
    (folder / "empty").mkdir()
    with contextlib.closing(Upstream(folder)) as upstream:
        gateway = Gateway(folder / "gateway", exercise.settings(upstream), env=env, files=exercise.FILES)
        try:
            exercise.exercise(gateway.start(), upstream)
            return {
                "routes": observed.routes(gateway),
                "schemas": observed.schemas(gateway),
                "headers": observed.headers(gateway, upstream),
                "variables": observed.variables(gateway, source, folder / "empty"),
                "metrics": observed.metrics(gateway),
                "events": written.event_types(source) | observed.events(gateway),
            }
        finally:
            if gateway.process:
                gateway.kill()
