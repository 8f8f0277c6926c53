"""Checks what the upstreams have read against the gateway's log, which it reads from the file."""

import json
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

from benchmarks.carriers import Carriers

# The text is searched first, because parsing every line of a long run would take minutes.
NEW_RECORDS = """SELECT line FROM events WHERE seq > ? AND seq <= ?
    AND (instr(line, '"approval.') OR instr(line, '"action.authorized"'))
    AND (instr(line, '"trace_id"') OR instr(line, '"message_sha256"') OR instr(line, '"approval.'))"""


class RecordCheck:
    """Each call checks the requests that have arrived since the last. A fault raises AssertionError."""

    def __init__(self, data_dir: Path, carriers: Carriers) -> None:
        self._file, self._carriers = data_dir / "audit.db", carriers
        self._read_up_to = 0
        self._checked = dict.fromkeys(carriers.arrived, 0)
        self._approval_of: dict[str, str | None] = {}  # by a recorded request's id
        self._steps: Counter[tuple[str, str]] = Counter()  # by an event's type and its approval
        self._sent: set[str] = set()
        self.used_grants: set[str | None] = set()

    def __call__(self) -> None:
        self._carriers.collect()
        self._read_new_records()
        for name, arrived in self._carriers.arrived.items():
            for id, is_write in arrived[self._checked[name] :]:
                assert id not in self._sent, f"the request {id} was sent twice over {name}"
                assert id in self._approval_of, f"the request {id} went over {name}, and has no record"
                self._sent.add(id)
                if is_write:
                    self._check_grant(self._approval_of[id])
            self._checked[name] = len(arrived)

    def _check_grant(self, grant: str | None) -> None:
        assert grant not in self.used_grants, f"the grant {grant} was used twice"
        self.used_grants.add(grant)
        steps = [self._steps[f"approval.{step}", str(grant)] for step in ("requested", "granted", "used")]
        assert steps == [1, 1, 1], f"the steps of {grant} were recorded {steps} times"

    def _read_new_records(self) -> None:
        with closing(sqlite3.connect(f"file:{self._file}?mode=ro", uri=True)) as log:
            [(last,)] = log.execute("SELECT max(seq) FROM events")
            for (line,) in log.execute(NEW_RECORDS, (self._read_up_to, last)):
                record = json.loads(line)
                if record["type"] == "action.authorized":
                    details = record["metadata"]
                    id = details.get("message_sha256") or record.get("trace_id")
                    self._approval_of[id] = details.get("approval", {}).get("id")
                elif record["type"].startswith("approval."):
                    self._steps[record["type"], record["resource_id"]] += 1
        self._read_up_to = last
