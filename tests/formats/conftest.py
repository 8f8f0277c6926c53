import json
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support.gateway import Gateway
from tests.support.releases import unpack

pytest.register_assert_rewrite("tests.formats.checks")

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*.tar.xz"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name.removesuffix(".tar.xz"))
def release(request, tmp_path_factory):
    """The folder with what `record.py` kept of a release."""
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(request.param) as stored:
        unpack(stored, folder)
    return folder


def _part(folder):
    return SimpleNamespace(folder=folder, **json.loads((folder / "notes.json").read_text()))


@pytest.fixture(scope="module")
def single(release):
    return _part(release / "single")


@pytest.fixture(scope="module")
def fleet(release):
    return _part(release / "fleet")


@pytest.fixture
def new_gateway(tmp_path_factory):
    """Makes gateways that have not started, so that a test can first put data in their folders."""
    made = []

    def make(config=None, env=None):
        made.append(Gateway(tmp_path_factory.mktemp("gateway"), config, env=env))
        return made[-1]

    yield make
    for gateway in made:
        if gateway.process:
            gateway.kill()
