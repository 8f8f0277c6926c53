"""The source of a released commit, for the scripts that record what it offered and stored."""

import contextlib
import io
import subprocess
import tarfile
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

from tests.support.gateway import ROOT


@dataclass(frozen=True)
class Source:
    """A tree of the project: this one, or a released one."""

    root: Path = ROOT

    @property
    def version(self):
        return self._project()["version"]

    @property
    def entry_point(self):
        """The `module:attribute` behind the `gateway` command."""
        return self._project()["scripts"]["gateway"]

    @property
    def env(self):
        """Makes a process under test run this tree's code."""
        return {"PYTHONPATH": str(self.root)}

    def _project(self):
        return tomllib.loads((self.root / "pyproject.toml").read_text())["project"]


def unpack(archive, folder):
    archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has had it since 3.11.4
    archive.extractall(folder)


@contextlib.contextmanager
def source_of(commit):
    """Unpacks the commit into a temporary folder."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            unpack(files, folder)
        yield Source(Path(folder))
