"""A request that some server would read as a denied one is not sent, or not sent whole."""

import gzip
import io
import json
import zlib

import pytest

from tests.support.gateway import API_SECRET
from tests.support.wire import Way

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
JSON = {"Content-Type": "application/json"}
MULTIPART = {"Content-Type": "multipart/form-data; boundary=edge"}
GZIP = {"Content-Encoding": "gzip"}
HR_SECRET = "hr-key-Wd27nBc95JkUe3"
RULES = [
    ({"path": "/pay"}, "has(body.amount) && int(body.amount) > 5000"),
    ({"path": "/refunds"}, "!has(body.amount) || int(body.amount) > 5000"),
    ({"path": "/users"}, "body.?user.?role.orValue('') == 'admin' || body.?is_admin.orValue('') == '1'"),
    ({"path": "/jobs"}, "'dry_run' in query || headers[?'x-role'].orValue('') == 'admin'"),
    ({"path": "/items/*", "method": "DELETE"}, "true"),
    ({"path": "/admin"}, "true"),
    ({"service": "hr", "path": "/hr/pay"}, "true"),
]


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    services = {
        "api": upstream.service(),
        "hr": upstream.service(
            url=f"{upstream.url}/hr", auth={"type": "bearer", "secret": {"env": "HR_SECRET"}}
        ),
    }
    rules = [
        {
            "name": f"rule-{number}",
            "decision": "deny",
            "match": match,
            **({"when": when} if when != "true" else {}),
        }
        for number, (match, when) in enumerate(RULES)
    ]
    config = {"services": services, "policies": "rules", "limits": {"judged_body": "2MiB"}}
    return start_gateway(config, env={"HR_SECRET": HR_SECRET}, files={"rules/rules.yaml": {"rules": rules}})


@pytest.fixture(scope="module", params=["base_url", "tunnel"])
def way(request, gateway, upstream):
    return Way(request.param, gateway, upstream)


def named_gzip(data, name):
    packed = io.BytesIO()
    with gzip.GzipFile(name, "wb", fileobj=packed, mtime=0) as file:
        file.write(data)
    return packed.getvalue()


def multipart(*dispositions, value="DELETE"):
    parts = (f"--edge\r\nContent-Disposition: form-data; {each}\r\n\r\n{value}\r\n" for each in dispositions)
    return ("".join(parts) + "--edge--\r\n").encode()


REFUSED = {
    "a gzip file name": ("/pay", FORM | GZIP, named_gzip(b"amount=1", "&amount=9000&")),
    "a gzip file name that drops the amount": (
        "/refunds",
        FORM | GZIP,
        named_gzip(b"amount=1", "&charge=c&"),
    ),
    "a gzip file name and no type": ("/pay", GZIP, named_gzip(b'{"amount":1}', "&[amount]=9000&")),
    "JSON with no type, a form to Rack": ("/pay", {}, b'{"amount":1,"a":"&amount=9000&"}'),
    "UTF-16 that is ASCII too": (
        "/pay",
        {"Content-Type": FORM["Content-Type"] + "; charset=utf-16"},
        "amount=1&a=".encode("utf-16") + b"&amount=9000&&",
    ),
    "a byte-order mark": ("/refunds", FORM, b"\xef\xbb\xbfamount=1&charge=c"),
    "an amount that PHP would drop": (
        "/refunds",
        FORM,
        b"".join(b"p%d=&" % n for n in range(1000)) + b"amount=1",
    ),
    "the query against JSON": ("/pay?amount=9000", JSON, b'{"amount":1}'),
    "the query in place of JSON": ("/pay?amount=9000", JSON, b"{}"),
    "the query in place of a body": ("/pay?amount[]=9000", {}, b""),
    "JSON in place of the query": ("/jobs", JSON, b'{"dry_run":0}'),
    "a form in place of the query": ("/jobs", FORM, b"a=1&dry.run"),
    "a form after a byte-order mark": ("/jobs", FORM, b"\xef\xbb\xbfdry_run=0"),
    "JSON that is a form with no amount": ("/refunds", FORM, b'{"amount":1,"a":"&charge[!]=c&"}'),
    "a part in place of the query": ("/jobs", MULTIPART, multipart('name="dry_run"')),
    "the query in the body's charset": ("/jobs?+AGQ-ry_run=0", {"Content-Type": "a/b; charset=utf-7"}, b""),
    "a dot for _": ("/users", FORM, b"is.admin=1"),
    "a space for _": ("/users", FORM, b"is+admin=1"),
    "a bracket for _": ("/jobs?dry[run=0", {}, b""),
    "a list": ("/pay", FORM, b"amount=1&amount[]=9000"),
    "a map": ("/pay", FORM, b"amount=1&amount[x]=9000"),
    "a list for text": ("/users", FORM, b"user[role][]=admin"),
    "loose brackets": ("/users", FORM, b"user]role=admin"),
    "a dotted path": ("/users", FORM, b"user.role=admin"),
    "a semicolon": ("/jobs?a=1;+dry_run", {}, b""),
    "a stray %, for which Go drops the field": ("/users", FORM, b"is_admin=%zz"),
    "a header with _": ("/jobs", {"X_Role": "admin"}, b""),
    "an override with dots": ("/items/1", {"X.HTTP.Method.Override": "DELETE"}, b""),
    "_method in brackets": ("/items/1?[_method]=DELETE", {}, b""),
    "_method in JSON": ("/items/1", JSON, b'{"\\u005fmethod" : "DELETE"}'),
    "_method in UTF-16": ("/items/1", JSON, '{"_method":"DELETE"}'.encode("utf-16")),
    "_method in gzipped JSON": ("/items/1", JSON | GZIP, gzip.compress(b'{"_method":"DELETE"}')),
    "_method in a gzip file name": ("/items/1", FORM | GZIP, named_gzip(b"a=1", "&_method=DELETE&")),
    "_method with no type": ("/items/1", {}, b"_method=DELETE"),
    "_method in a part": ("/items/1", MULTIPART, multipart('name="a"', "name=_method")),
    "_method in an encoded name": ("/items/1", MULTIPART, multipart("name*=utf-8''%5Fmethod")),
    "_method before the boundary": ("/items/1", MULTIPART, multipart('name="_method"')[8:]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_second_reading_is_refused(way, upstream, name):
    target, headers, body = REFUSED[name]
    seen = len(upstream.seen)
    reply = way.client.post(target, headers=headers, content=body)
    assert (reply.status_code, reply.json()["code"]) == (403, "POLICY_DENIED")
    assert len(upstream.seen) == seen
    assert way.gateway.event(action_id=reply.headers["X-Gateway-Request-Id"])["type"] == "action.denied"


TALK = {"messages": [{"content": '{"_method": "DELETE"}'}], "schema": {"_method": {"type": "string"}}}
RELATED = b"--==1==\nContent-Type: application/json\n\n{}\n--==1==\nContent-ID: <a>\n\nx\n--==1==--\n"
PASSED = {
    "a compressed form": ("/pay", FORM | {"Content-Encoding": "deflate"}, zlib.compress(b"amount=1")),
    "compressed JSON": ("/pay", JSON | GZIP, named_gzip(b'{"amount":1}', "call.json")),
    "one value in both places": ("/pay?amount=1", JSON, b'{"amount":1}'),
    "a field that no rule reads": ("/pay?name=a", JSON, b'{"amount":1,"name":"b"}'),
    "Stripe's names": ("/pay", FORM, b"amount=1&amount_details[tip]=9000&metadata[amount]=9000&expand[0]=a"),
    "a nested form": ("/users", FORM, b"user[role]=guest&user[name]=ann"),
    "a query's name deep in JSON": ("/jobs", JSON, b'{"options":{"dry_run":true}}'),
    "talk of _method": ("/items/1", JSON, json.dumps(TALK).encode()),
    "_method where no rule minds": ("/other", MULTIPART, multipart('name="_method"')),
    "a large upload": (
        "/items/1",
        MULTIPART,
        multipart('name="f"; filename="_method"', value="&_method=" * 400_000),
    ),
    "Google's upload": ("/items/1", {"Content-Type": 'multipart/related; boundary="==1=="'}, RELATED),
}


@pytest.mark.parametrize("name", PASSED)
def test_a_request_with_one_meaning_arrives_whole(way, upstream, name):
    target, headers, body = PASSED[name]
    assert way.client.post(target, headers=headers, content=body).status_code == 200
    assert (upstream.seen[-1].target, upstream.seen[-1].body) == (target, body)


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(
    ("headers", "start", "end"),
    [
        (FORM, b"a=", b"&_method=DELETE"),
        (JSON, b'{"a":"', b'","_method":"DELETE"}'),
        (
            MULTIPART,
            multipart('name="a"').removesuffix(b"--edge--\r\n"),
            b"\r\n" + multipart('name="_method"'),
        ),
    ],
)
def test_a_method_at_the_end_of_a_large_body_never_arrives(way, upstream, headers, start, end, chunked):
    body, seen = start + b"x" * 3_000_000 + end, len(upstream.seen)
    reply = way.client.post("/items/1", headers=headers, content=iter([body]) if chunked else body)
    assert (reply.status_code, len(upstream.seen)) == (403, seen)
    assert "'_method'" in reply.json()["message"]
    assert way.outcome(reply)["error"] == "policy_denied"


@pytest.mark.parametrize(
    "name",
    [
        "X-Original-URL",
        "x_original_url",
        "X-Rewrite-URL",
        "X.Forwarded.Host",
        "X-Forwarded-Prefix",
        "SCRIPT_NAME",
    ],
)
def test_a_header_that_reroutes_is_dropped(way, upstream, name):
    headers = {name: "/admin", "Content_Type": "/admin", "X_Own": "kept", "X-Forwarded-For": "kept"}
    assert way.client.get("/a", headers=headers).status_code == 200
    values = [value for _, value in upstream.seen[-1].headers]
    assert (values.count("/admin"), values.count("kept")) == (0, 2)


@pytest.mark.parametrize(
    "path",
    ["/hr/pay", "/%68r/pay", "//hr/pay", "/HR/pay", "/hr%2Fpay", "/hr;a/pay", "//x/hr/pay", "//x/admin"],
)
def test_no_spelling_of_a_path_escapes_its_service_or_its_rule(way, upstream, path):
    seen = len(upstream.seen)
    with way.begin("GET", path) as wire:
        assert wire.reply().json()["code"] in ("AMBIGUOUS_REQUEST", "POLICY_DENIED")
    assert len(upstream.seen) == seen


def test_each_service_of_a_host_keeps_its_own_paths(gateway, upstream):
    for client, url, secret in (
        (gateway.tunnel(), f"{upstream.url}/hr/people/a%2Fb", HR_SECRET),
        (gateway.tunnel(), f"{upstream.url}/hrs/a%2Fhr", API_SECRET),
        (gateway.agent(), "/hr/people", HR_SECRET),
        (gateway.agent(), "/api/hrs", API_SECRET),
    ):
        assert client.get(url).status_code == 200
        assert upstream.seen[-1].header("Authorization") == f"Bearer {secret}"


def test_a_signature_in_the_query_does_not_let_another_key_through(gateway, upstream):
    gateway.tunnel().get(f"{upstream.url}/a?X-Amz-Signature=1", headers={"Authorization": "Bearer mallory"})
    assert upstream.seen[-1].header("Authorization") == f"Bearer {API_SECRET}"
