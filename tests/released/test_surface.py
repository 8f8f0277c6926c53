"""What a release offered is still there. A failure is mended in the product, and never in a list."""

import pytest

from tests.released.facts import losses, pinned_files, read_facts
from tests.released.surface import DECLARED, OBSERVED, declared_in, observed_in
from tests.released.written import helm_values
from tests.support.releases import Source


@pytest.fixture(scope="module")
def declared():
    return declared_in(Source())


@pytest.fixture(scope="module")
def observed(postgres, tmp_path_factory):
    return observed_in(Source(), postgres, tmp_path_factory.mktemp("observed"))


def assert_nothing_is_lost(topic, present):
    assert pinned_files(topic)
    for file in pinned_files(topic):
        lost = losses(read_facts(file), present)
        assert not lost, "\n".join([f"Since {file.parent.name}:", *lost])


@pytest.mark.parametrize("topic", DECLARED)
def test_the_code_still_declares(topic, declared):
    assert_nothing_is_lost(topic, declared[topic])


@pytest.mark.parametrize("topic", OBSERVED)
def test_a_running_gateway_still_has(topic, observed):
    assert_nothing_is_lost(topic, observed[topic])


def test_the_chart_still_takes_its_values():
    assert_nothing_is_lost("helm", helm_values(Source()))


def test_a_removal_is_a_loss_and_an_addition_is_not():
    pinned = {"kept": {"a"}, "narrowed": {"a", "b"}, "removed": set()}
    present = {"kept": {"a", "new"}, "narrowed": {"a"}, "added": set()}

    assert losses(pinned, present) == ["narrowed has lost: b", "removed is gone"]
