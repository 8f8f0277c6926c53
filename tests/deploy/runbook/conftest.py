"""The drills follow docs/runbook.md against real processes: each causes a fault, and runs the commands."""

from contextlib import ExitStack, closing

import pytest

from tests.support.restoring import Pods
from tests.support.witness import Witness


@pytest.fixture
def start(start_own_gateway, upstream):
    def start(env=None, files=None, **config):
        service = upstream.service(default={"read": "allow", "write": "require_approval"})
        config = {"services": {"api": service}, "approvals": {"hold": "0s"}, **config}
        return start_own_gateway(config, env=env, files=files)

    return start


@pytest.fixture
def pods(postgres, upstream, tmp_path):
    database = postgres.new_database()
    with closing(Pods(tmp_path, upstream, database.url)) as pods:
        pods.database = database
        yield pods


@pytest.fixture
def new_witness(tmp_path):
    with ExitStack() as stack:

        def new(name):
            witness = Witness(tmp_path / name, name).start()
            stack.callback(witness.stop)
            return witness

        yield new
