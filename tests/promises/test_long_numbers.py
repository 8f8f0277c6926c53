"""A number with more digits than int() takes is refused in words, and fails nothing."""

import http.client
from contextlib import closing

import pytest

from tests.support.gateway import AGENT_TOKEN


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    return start_gateway({"services": {"api": upstream.service()}})


def post_with_padded_length(url, path):
    headers = {"Authorization": f"Bearer {AGENT_TOKEN}", "Content-Length": "2".zfill(5000)}
    with closing(http.client.HTTPConnection(url.removeprefix("http://"), timeout=60)) as connection:
        connection.request("POST", path, b"{}", headers)
        reply = connection.getresponse()
        return reply.status, b"digits" in reply.read()


def test_the_admin_port_refuses_a_padded_content_length(gateway):
    assert post_with_padded_length(gateway.admin_url, "/api/v1/session") == (400, True)


def test_the_proxy_refuses_a_padded_content_length(gateway, upstream):
    assert post_with_padded_length(gateway.proxy_url, "/api/") == (400, True)
    assert not upstream.seen
