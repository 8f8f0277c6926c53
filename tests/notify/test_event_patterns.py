"""Which types of event a subscription may name."""

import pytest

from gateway.audit.events.catalogue import CATALOGUE
from gateway.notify.subscription import event_patterns


def test_every_type_that_the_gateway_records_can_be_subscribed_to():
    wanted = (*CATALOGUE, *{f"{name.partition('.')[0]}.*" for name in CATALOGUE}, "reported.deploy")
    assert event_patterns(wanted, "info") == wanted


@pytest.mark.parametrize("pattern", ["approval.asked", "security.breach", "hosts.*"])
def test_a_pattern_that_could_never_match_is_refused(pattern):
    with pytest.raises(ValueError, match="no event"):
        event_patterns([pattern], "info")
