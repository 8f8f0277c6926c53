import io
import json
import socket
from types import SimpleNamespace

import pytest

from gateway.cli.common.client import AdminClient, NotRunning, Unreachable, segment
from gateway.cli.common.output import show_record, show_table
from gateway.errors import GatewayError

PERSON, SCRIPT = SimpleNamespace(as_json=False), SimpleNamespace(as_json=True)


@pytest.fixture(scope="module")
def server(start_upstream):
    return start_upstream(tls=False)


@pytest.fixture
def client(server):
    return AdminClient(server.url, "key")


def test_a_users_text_stays_in_its_place_in_the_url(server, client):
    client.get(f"/agents/{segment('a/../b?c')}", q="x&y=é", valid=True, unset=None, type=["a", "b"])
    assert server.seen[-1].target == "/api/v1/agents/a%2F..%2Fb%3Fc?q=x%26y%3D%C3%A9&valid=true&type=a&type=b"


def test_pages_follow_the_cursor_up_to_the_limit(server, client):
    @server.on("/api/v1/numbers")
    def numbers(exchange):
        query = dict(pair.split("=") for pair in exchange.seen.target.partition("?")[2].split("&"))
        start = int(query.get("cursor", 0))
        end = min(start + int(query["limit"]), 450)
        exchange.reply(200, {"data": list(range(start, end)), "has_more": end < 450, "next_cursor": end})

    assert list(client.pages("/numbers")) == list(range(450))
    assert list(client.pages("/numbers", limit=201)) == list(range(201))


def test_a_refusal_keeps_its_code_and_a_redirect_is_not_followed(server, client):
    refusal = {"code": "NOT_FOUND", "message": "No such thing.", "details": {}}
    server.on("/api/v1/absent")(lambda exchange: exchange.reply(404, refusal))
    server.on("/api/v1/moved")(lambda exchange: exchange.reply(307, headers={"Location": "/elsewhere"}))
    with pytest.raises(GatewayError, match="No such thing"):
        client.get("/absent")
    with pytest.raises(Unreachable, match="not a gateway's admin port"):
        client.get("/moved")
    assert server.seen_at("/elsewhere") == []


@pytest.mark.parametrize(
    "framing", [b"Content-Length: 9\r\n\r\nabc", b"Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n"]
)
def test_a_reply_that_is_cut_short_is_an_error(server, client, framing):
    @server.on("/api/v1/cut")
    def cut(exchange):
        exchange.send(b"HTTP/1.1 200 OK\r\n" + framing)
        exchange.hang_up()

    with pytest.raises(Unreachable, match="broke off"):
        client.download("/cut", io.BytesIO())
    with pytest.raises(Unreachable, match="broke off"):
        client.get("/cut")


def test_a_stream_gives_each_event_and_skips_comments(server, client):
    events = ': hi\n\nid: 1\ndata: {"n": 1}\n\ndata: 2\n\n'
    server.on("/api/v1/stream")(lambda exchange: exchange.reply(200, events))
    assert list(client.stream("/stream")) == [{"n": 1}, 2]


def test_a_gateway_that_is_not_running_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(NotRunning, match="gateway serve"):
            AdminClient(f"http://127.0.0.1:{closed.getsockname()[1]}", "key").get("/agents")


def test_an_agents_text_cannot_steer_the_terminal(capsys):
    row = {"id": "日本", "metadata": {"path": "/a\x1b[2J\n\u202e", "ok": True}}
    show_table(PERSON, [row], ["id", "metadata.path", "metadata.ok", "absent"])
    show_record(PERSON, row)
    assert capsys.readouterr().out.splitlines() == [
        "ID    PATH               OK   ABSENT",
        r"日本  /a\x1b[2J\n\u202e  yes  -",
        "id             日本",
        r"metadata.path  /a\x1b[2J\n\u202e",
        "metadata.ok    yes",
    ]
    show_table(SCRIPT, [row], ["id"])
    printed = capsys.readouterr().out
    assert printed.isascii() and json.loads(printed) == [row]
