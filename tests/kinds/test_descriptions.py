"""What the API tells the console about auth types and channels."""

import pytest

from tests.support.people import ok


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    services = {name: upstream.service(auth={"type": name}) for name in ("bearer", "mtls", "none")}
    return start_gateway({"services": services, "agents": {}})


def test_a_service_says_whether_its_secret_is_a_key_file(gateway):
    services = ok(gateway.admin.get("/services"))["data"]
    multiline = {service["name"]: service["secret_is_multiline"] for service in services}
    assert multiline == {"bearer": False, "mtls": True, "none": False}


def test_each_channel_is_described_and_those_for_people_come_first(gateway):
    channels = {each["name"]: each for each in ok(gateway.admin.get("/channels"))["data"]}
    names = list(channels)
    assert names[0] == "slack"
    assert names.index("ntfy") < names.index("webhook")
    assert channels["ntfy"] == {
        "name": "ntfy",
        "label": "Push (ntfy)",
        "address_label": "Topic URL",
        "address_example": "https://ntfy.sh/your-topic",
        "secret_label": "Access token",
        "secret_hint": "Only for a protected topic.",
        "keeps_checkpoints": False,
    }
    assert channels["webhook"]["keeps_checkpoints"]
    assert channels["webhook"]["secret_label"] is None  # the gateway makes it
