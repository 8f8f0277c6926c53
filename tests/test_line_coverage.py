"""The tool behind `make test COVERAGE=1`, on a small package that stands in for the real one."""

import signal
import subprocess
import sys

from coverage import Coverage

from tests.support.gateway import ROOT, clean_environment

PACKAGE = '''"""The docstring."""
from __future__ import annotations
import functools

@functools.cache
def work(value):
    match value:
        case 1:
            value = [
                each for each in range(3)
            ]
        case _:
            value = "missed"
    try:
        if not value:
            return "missed"
        elif value[9]:
            return "missed"
    except IndexError:
        return __doc__
    return "missed"
'''
WORK = """
import os, sys, gateway
assert gateway.work(1) == "The docstring."
if sys.argv[1:] == ["kill"]:
    os.kill(os.getpid(), 9)
"""
START_IN_CLEAN_ENVIRONMENT = """
import subprocess, sys
from tests.support.gateway import clean_environment
sys.exit(-subprocess.run([sys.executable, "work.py", "kill"], env=clean_environment()).returncode)
"""


def test_a_killed_subprocess_counts_the_lines_that_the_standard_tracer_sees(tmp_path):
    source = tmp_path / "gateway" / "__init__.py"
    source.parent.mkdir()
    source.write_text(PACKAGE)
    (tmp_path / "work.py").write_text(WORK)
    options = {"cwd": tmp_path, "env": clean_environment(), "capture_output": True, "text": True}

    def missed():
        coverage = Coverage(data_file=tmp_path / ".coverage")
        coverage.load()
        return coverage.analysis2(str(source))[3]

    subprocess.run([sys.executable, "-m", "coverage", "run", "work.py"], check=True, **options)
    assert missed() == [12, 13, 16, 18, 21]
    (tmp_path / ".coverage").unlink()

    tool = [sys.executable, ROOT / "tools" / "line_coverage" / "run.py"]
    done = subprocess.run([*tool, sys.executable, "-c", START_IN_CLEAN_ENVIRONMENT], **options)
    assert done.returncode == signal.SIGKILL, done.stderr
    assert missed() == [12, 13, 16, 18, 21]
    assert done.stdout.splitlines()[-1].split() == ["Total", "17", "5", "70.6%"]
