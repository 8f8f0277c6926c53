"""By a base URL, the addresses in a reply lead back through the gateway."""

import gzip
import json
import urllib.request
from types import SimpleNamespace

import pytest
import requests

from gateway.proxy.linked_reply import PageLinks
from tests.support.gateway import AGENT_TOKEN, API_SECRET

JSON = {"Content-Type": "application/json"}
BEARER = {"Authorization": f"Bearer {AGENT_TOKEN}"}


@pytest.fixture(scope="module")
def elsewhere(start_upstream):
    return start_upstream(tls=False)


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream, elsewhere):
    in_query = {"type": "query", "name": "key", "secret": {"env": "API_SECRET"}}
    return start_gateway(
        {
            "services": {
                "api": upstream.service(url=f"{upstream.url}/v1", hosts=["127.0.0.1"]),
                "maps": upstream.service(url=f"{upstream.url}/maps", auth=in_query),
            },
            "passthrough": [f"localhost:{elsewhere.port}"],
            "network": {"allow_private": ["127.0.0.0/8", "::1/128"]},
        }
    )


@pytest.fixture
def session():
    with requests.Session() as session:
        session.trust_env = False
        yield session


def answer(upstream, path, status=200, body=b"", **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    upstream.on(path)(lambda exchange: exchange.reply(status, body, headers))


def test_a_client_pages_by_link_on_each_host_of_the_service(gateway, upstream, session):
    further = f"https://127.0.0.1:{upstream.port}"
    others = f'<{further}/files/9>; rel="last", <https://docs.example.com/a,b>; rel="help"'
    answer(upstream, "/v1/items", Link=f'<{upstream.url}/v1/more?page=2>; rel="next", {others}')
    links = session.get(f"{gateway.proxy_url}/api/items", headers=BEARER).links

    assert links["next"]["url"] == f"{gateway.proxy_url}/api/more?page=2"
    assert links["help"]["url"] == "https://docs.example.com/a,b"
    for relation, target in (("next", "/v1/more?page=2"), ("last", "/files/9")):
        assert session.get(links[relation]["url"], headers=BEARER).ok
        assert (upstream.seen[-1].target, upstream.seen[-1].header("Authorization")) == (
            target,
            f"Bearer {API_SECRET}",
        )
    assert gateway.tunnel().get(f"{upstream.url}/v1/items").links["next"]["url"].startswith(upstream.url)


def test_each_kind_of_address_leads_back(gateway, upstream):
    base = f"{gateway.proxy_url}/api"
    for status, name, address, expected in (
        (201, "Location", f"{upstream.url}/v1/a/1", f"{base}/a/1"),
        (302, "Location", "/v1/b?x=1#y", "/api/b?x=1#y"),
        (302, "Location", "../v1/c", "/api/c"),
        (302, "Location", "?page=2", "?page=2"),
        (302, "Location", "/api/d", f"/api/_gateway/to/https/localhost:{upstream.port}/api/d"),
        (200, "Content-Location", f"{upstream.url.upper()}/v1", base),
        (202, "Operation-Location", f"{upstream.url}/v1/jobs/1", f"{base}/jobs/1"),
        (202, "Azure-AsyncOperation", "https://else.test/1", f"{base}/_gateway/to/https/else.test/1"),
        (200, "Link", "<https://else.test/2>; rel=next", f"<{base}/_gateway/to/https/else.test/2>; rel=next"),
        (302, "Location", "https://else.test/3", "https://else.test/3"),
    ):
        answer(upstream, "/v1/kinds", status, **{name: address})
        assert gateway.agent().get("/api/kinds").headers[name] == expected
    assert gateway.agent().get("/api/_gateway/to/https/else.test/1").json()["code"] == "HOST_NOT_ALLOWED"


def test_a_key_in_an_address_stays_behind_and_the_address_works(gateway, upstream, session):
    upstream.on("/maps/old")(
        lambda exchange: exchange.reply(
            302, b"", {"Location": upstream.url + exchange.seen.target.replace("old", "new")}
        )
    )
    for path in (f"/maps/old?key={AGENT_TOKEN}", f"/_gateway/as/{AGENT_TOKEN}/maps/old"):
        reply = session.get(gateway.proxy_url + path)
        assert reply.json() == {"ok": True}
        assert API_SECRET[:12] not in reply.url and upstream.seen[-1].path == "/maps/new"
        assert upstream.seen[-1].target.partition("?")[2] == upstream.seen[-2].target.partition("?")[2]


def test_a_redirect_elsewhere_takes_no_token_along(gateway, upstream, elsewhere, session):
    answer(upstream, "/v1/download", 302, Location=f"{elsewhere.url}/blob?signed=1")
    url = f"{gateway.proxy_url}/api/download"
    assert session.get(url, headers=BEARER).url.startswith(elsewhere.url)
    assert session.get(url, headers={"x-api-key": AGENT_TOKEN}).ok
    assert session.get(url, headers={"X-Gateway-Token": AGENT_TOKEN, "Authorization": "Bearer my-login"}).ok
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.open(urllib.request.Request(url, headers=BEARER)).close()

    assert [seen.target for seen in elsewhere.seen] == ["/blob?signed=1"] * 4
    assert not any(each in str(elsewhere.seen) for each in (AGENT_TOKEN, API_SECRET, "my-login"))


def test_the_next_page_in_json_leads_back(gateway, upstream):
    own = f"{upstream.url}/v1/users?skip=2&a=b"
    for padding in ("", "x" * 700_000):
        page = {"value": [{"url": own, "note": f'"next": "{own}"', "pad": padding}], "@odata.nextLink": own}
        text = json.dumps(page).replace("/", "\\/").encode()
        for body, coding in ((text, {}), (gzip.compress(text, 0), {"Content_Encoding": "gzip"})):
            answer(upstream, "/v1/users", 200, body, **JSON, **coding)
            expected = page | {"@odata.nextLink": f"{gateway.proxy_url}/api/users?skip=2&a=b"}
            assert gateway.agent().get("/api/users").json() == expected


def test_other_json_keeps_its_bytes(gateway, upstream):
    stored = json.dumps({"next": f"{upstream.url}/v1/a"}).encode()
    answer(upstream, "/v1/file", 200, stored, **JSON, Accept_Ranges="bytes")
    assert gateway.agent().get("/api/file").content == stored

    packed = gzip.compress(b'{"next": "https://else.test/a"}')
    answer(upstream, "/v1/packed", 200, packed, **JSON, Content_Encoding="gzip")
    with gateway.agent().stream("GET", "/api/packed") as reply:
        assert (b"".join(reply.iter_raw()), reply.headers["Content-Length"]) == (packed, str(len(packed)))


def test_json_may_be_split_anywhere():
    text = b'{"next":"http://a/\\"1", "last": "h", "first":"", "_links": {"prev": {"href": "http://a/2"}}}'
    links = SimpleNamespace(led_back=lambda address: address.replace("//a", "//gateway"))
    for size in range(1, len(text)):
        pages = PageLinks(links)
        pieces = [pages.feed(text[at : at + size], last=False) for at in range(0, len(text), size)]
        assert b"".join(pieces) == text.replace(b"//a", b"//gateway")


def test_a_next_page_leads_back_whatever_the_letter_case_of_the_media_type(gateway, upstream):
    page = f'{{"next": "{upstream.url}/v1/cased?page=2"}}'.encode()
    upstream.on("/v1/cased")(lambda exchange: exchange.reply(200, page, {"Content-Type": "Application/JSON"}))
    assert gateway.agent().get("/api/cased").json() == {"next": f"{gateway.proxy_url}/api/cased?page=2"}
