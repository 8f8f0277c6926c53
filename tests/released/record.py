"""Writes the lists of what a released commit offers to `tests/released/<version>/`.

python -m tests.released.record COMMIT
"""

import contextlib
import sys
import tempfile
from pathlib import Path

from tests.released.facts import HERE, write_facts
from tests.released.surface import HEADINGS, declared_in, observed_in
from tests.released.written import helm_values, python_names
from tests.support.postgres import Postgres
from tests.support.releases import source_of


def main(commit):
    with (
        source_of(commit) as source,
        contextlib.closing(Postgres()) as postgres,
        tempfile.TemporaryDirectory() as scratch,
    ):
        topics = declared_in(source) | observed_in(source, postgres, Path(scratch))
        topics |= {"helm": helm_values(source), "python": python_names(source)}
        folder = HERE / source.version
    folder.mkdir(exist_ok=True)
    for topic, facts in topics.items():
        write_facts(folder / f"{topic}.txt", facts, f"{HEADINGS[topic]}. Recorded from {commit}.")
        print(f"{folder.name}/{topic}.txt: {len(facts):,} lines")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
