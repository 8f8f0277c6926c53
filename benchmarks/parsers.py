"""The hand-written parsers and loops that see a caller's bytes, each with the input that is worst for it.

`benchmarks.limits` measures them in its own process, so that no socket or disk hides their cost.
"""

import asyncio
import base64
import gzip
import itertools
import json
import socket
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import brotli
from aiohttp.test_utils import make_mocked_request

from benchmarks.api_server import SECRET
from benchmarks.growth import Work
from gateway.api.audit.reported import ReportedEvent
from gateway.api.framework import parsing
from gateway.audit.times import parse_time
from gateway.audit.writing import redaction, shortening
from gateway.audit.writing.token_shapes import replace_tokens
from gateway.config.auth import BearerAuth
from gateway.config.hosts import BaseUrl, parse_origin, split_authority
from gateway.config.services import Service
from gateway.errors import GatewayError
from gateway.identity.capabilities import narrowed
from gateway.network.codings import decoder_for
from gateway.network.sockets import read_head
from gateway.policy.body_watch import BodyWatch
from gateway.proxy import headers, tokens
from gateway.proxy.arrival import Peer, read_arrival
from gateway.proxy.routing import Routes
from gateway.proxy.scrubbing.scrubber import Needles, Scrubber
from gateway.retired import preview_of
from gateway.runs.meter import JsonMeter, StreamMeter
from gateway.util.secrecy import KnownSecrets
from tests.policy.support import FORM, JSON, action, pkt_lines, policy_of, rule

HEAD = 60_000  # about as much as a request's head may hold
MULTIPART = {"Content-Type": "multipart/form-data; boundary=boundary"}
PUSH = {"Content-Type": "application/x-git-receive-pack-request"}
PART = b'--boundary\r\nContent-Disposition: form-data; name="a"\r\n\r\nx\r\n'
TOKEN = "gwa_" + "0123456789abcdef" * 3

Case = tuple[str, int, Callable[[int], Work]]  # what grows, its large size, and the work for a size
_serial = itertools.count()  # makes a caller's text new each time, so that no cache answers for it


def filled(unit: Any, size: int) -> Any:
    return unit * (size // len(unit))


def numbered(template: str, count: int, separator: str = "&") -> str:
    return separator.join(template.replace("#", str(number)) for number in range(count))


def refused(function: Callable[..., object], *arguments: object) -> Work:
    def work() -> None:
        with suppress(GatewayError, ValueError):
            function(*arguments)
            raise SystemExit(f"{function.__name__} took an input that it should refuse")

    return work


def in_pieces(start: Callable[[], Callable[[bytes], object]], data: bytes, size: int) -> Work:
    """A buffer that is searched or copied anew for each small read shows here."""
    pieces = [data[at : at + size] for at in range(0, len(data), size)]

    def work() -> None:
        feed = start()
        for piece in pieces:
            feed(piece)

    return work


def heads() -> Iterator[Case]:
    peer, routes = Peer("127.0.0.1", 8080), Routes({}, ())
    escaped = "".join(f"%{byte:02x}" for byte in TOKEN.encode())

    def trickled(size: int) -> None:
        """The next byte is sent only when the last has been read."""

        class Trickle(socket.socket):
            left = size

            def recv(self, wanted: int, flags: int = 0, /) -> bytes:
                byte = b"a" if self.left > 2 else b"\n"
                self.left -= not flags
                return byte

        with Trickle() as sock:
            asyncio.run(read_head(sock, size))

    def without_new_token(size: int) -> str:
        token = f"{next(_serial)}{'e' * size}"
        return tokens.path_without(token, f"/{token[:-1]}%65")

    yield "A head, a byte at a time", HEAD, lambda n: partial(trickled, n)
    yield "Absolute URL", HEAD, lambda n: partial(read_arrival, "http://a" + filled("/?", n), None, peer)
    yield "Host labels", HEAD, lambda n: refused(split_authority, filled("xn--a.", n))
    yield "IPv6 groups", HEAD, lambda n: refused(split_authority, f"[{filled('1:', n)}]")
    yield "Name of an unknown service", HEAD, lambda n: refused(routes.for_base_url, "/" + filled("ab", n))
    yield "AWS credential", HEAD, lambda n: partial(tokens.token_in, "AWS4-x " + filled("Credential=", n))
    yield "Basic value", HEAD, lambda n: partial(tokens.token_in, "Basic " + filled("Og==", n))
    yield "Length of a new token in a path", 16_000, lambda n: partial(without_new_token, n)
    yield "Tokens in a path", HEAD, lambda n: partial(tokens.path_without, TOKEN, filled(f"/{escaped}", n))
    yield (
        "Tokens in a query",
        HEAD,
        lambda n: partial(tokens.query_without, TOKEN, filled(f"a&{escaped}&", n)),
    )
    yield (
        "Cookies beside a token",
        HEAD,
        lambda n: partial(tokens.headers_without, TOKEN, (("Cookie", filled("a=b;", n) + TOKEN),)),
    )
    yield (
        "Names in Connection",
        9_000,
        lambda n: partial(headers.for_upstream, [(b"Connection", numbered("h#", n, ",").encode())], "a"),
    )


def scopes() -> Iterator[Case]:
    """An agent chooses the scopes of each token that it asks for."""
    service = Service(url=BaseUrl.parse("https://api.example.com"), auth=BearerAuth())
    shared = Routes({"one": service, "two": service}, ())
    origin = parse_origin("https", "api.example.com")

    def narrowing(scope: Callable[[int], str]) -> Work:
        return lambda: narrowed(("api:*",), tuple(scope(next(_serial)).split()))

    yield "Stars in a scope", 8_000, lambda n: narrowing(lambda new: f"api:{new}{filled('*a', n)}")
    yield "Scopes in a token", 500, lambda n: narrowing(lambda new: numbered(f"api:{new}*#", n, " "))
    yield (
        "Brackets in a scope",
        8_000,
        lambda n: lambda: shared.for_origin(origin, "/", [f"{next(_serial)}{'[' * n}"]),
    )


def judging() -> Iterator[Case]:
    plain = policy_of(
        rule("deny", path="/**/a*b*c/**/x"),
        rule("deny", "has(body.order) && body.order.amount == 5", path="/body"),
        rule("deny", "has(query.force)", path="/query"),
    )
    protocols = policy_of(rule("deny", tool="*a*b*c"), protocol=["graphql", "mcp", "git"])

    def judged(name: str, size: int, request: Callable[[int], tuple[Any, ...]], policy: Any = plain) -> Case:
        return name, size, lambda n: partial(policy.decide, action(*request(n)))

    def document(text: str) -> tuple[Any, ...]:
        return "POST /graphql", {"query": text}

    yield judged("Path segments that fit `**`", HEAD, lambda n: ("GET " + filled("/abc", n),))
    yield judged("Escapes in a path", HEAD, lambda n: ("GET /" + filled("%252f;%2f\\", n),))
    # A stray % has each field checked, as otherwise only those of a query with over 1,000 are.
    yield judged("Query fields", 9_000, lambda n: ("GET /query?" + numbered("f#=%", n),))
    yield judged("One query field, repeated", 9_000, lambda n: ("GET /query?" + numbered("f=#%", n),))
    yield judged("Method overrides", HEAD, lambda n: ("POST /", filled("_method=POST&", n), FORM))
    yield judged(
        "Charsets", HEAD, lambda n: ("POST /body", "{}", {"Content-Type": filled(";charset=utf-8", n)})
    )
    yield judged(
        "Brackets in a form's name", HEAD, lambda n: ("POST /body", f"order{filled('[a]', n)}=1", FORM)
    )
    yield judged("Nested form fields", 9_000, lambda n: ("POST /body", numbered("order[a][#]=1", n), FORM))
    yield judged(
        "Fields in both query and form",
        5_000,
        lambda n: ("POST /body?" + numbered("f#=%", n), numbered("f#=%", n), FORM),
    )
    yield judged("JSON keys", 90_000, lambda n: ("POST /body", "{" + numbered('"k#":1', n, ",") + "}", JSON))
    yield judged("Escaped quotes in JSON", 4_000_000, lambda n: ("POST /body", {"a": filled('",', n)}))
    yield judged("Digits of a JSON number", 1_000_000, lambda n: ("POST /body", f"[{'9' * n}]", JSON))
    yield judged(
        "Long JSON numbers", 1_000_000, lambda n: ("POST /body", f"[{filled('9' * 4000 + ',', n)}1]", JSON)
    )
    yield judged(
        "Digits of a form's number", 900_000, lambda n: ("POST /body", "order[amount]=" + "9" * n, FORM)
    )
    for name, size, request in (
        ("GraphQL comments", 38_000, lambda n: document(filled("#\n", n) + "{a}")),
        ("GraphQL block string", 100_000, lambda n: document('{a(b:"""' + filled(" x\n", n) + '""")}')),
        ("Lines before a GraphQL error", 100_000, lambda n: document("\n" * n + "{")),
        ("GraphQL variables", 2_000, lambda n: document(f"query({numbered('$v#:A=1', n, ' ')}){{a}}")),
        ("GraphQL fragments", 2_000, lambda n: document("{a}" + numbered("fragment f# on A{a}", n, " "))),
        ("MCP messages past the limit", 20_000, lambda n: ("POST /mcp", [{"method": "ping"}] * n)),
        (
            "Name of an MCP tool",
            1_000_000,
            lambda n: ("POST /mcp", {"method": "tools/call", "params": {"name": filled("ab", n)}}),
        ),
        (
            "Shallow lines in a push",
            50_000,
            lambda n: ("POST /a.git/git-receive-pack", pkt_lines(*[b"shallow a"] * n), PUSH),
        ),
    ):
        yield judged(name, size, request, protocols)


def streams() -> Iterator[Case]:
    needles = Needles([SECRET])

    def watching(kind: dict[str, str]) -> Callable[[], Callable[[bytes], object]]:
        return lambda: partial(BodyWatch(action("POST /", None, kind), ("force", "_method")).feed, last=False)

    def scrubbing() -> Callable[[bytes], object]:
        return partial(Scrubber(needles).feed, now=0, more_announced=True)

    def decoding(coding: str) -> Callable[[], Callable[[bytes], object]]:
        def start() -> Callable[[bytes], object]:
            decoder = decoder_for(coding, follow_blocks=True)
            assert decoder
            return lambda piece: sum(map(len, decoder.feed(piece)))

        return start

    def metered(size: int) -> None:
        meter = JsonMeter()
        meter.feed(filled(b'"usage":{', size))
        meter.usage(0)

    skipped_frame = b"\x50\x2a\x4d\x18\0\0\0\0"
    for name, size, start, unit, piece in (
        ("Watched form, padding", 200_000, watching(FORM), b"[%20", 16),
        ("Watched form, one name", 200_000, watching(FORM), b"forc", 16),
        ("Watched JSON", 200_000, watching(JSON), b'"forc', 512),
        ("Watched multipart, parts", 200_000, watching(MULTIPART), PART, 16),
        ("Watched multipart, preamble", 200_000, watching(MULTIPART), b"name=a ", 512),
        ("Reply with no line end", 500_000, scrubbing, SECRET[:-1].encode(), 64),
        ("Reply of secrets", 500_000, scrubbing, SECRET.encode(), 10**6),
        ("Reply of wrapped secrets", 200_000, scrubbing, base64.encodebytes(SECRET.encode() * 57), 10**6),
        ("Reply of wrapped lines", 500_000, scrubbing, b"A" * 64 + b"\r\n", 64),
        ("Metered event with no end", 4_000_000, lambda: StreamMeter().feed, b"data:", 256),
        ("Metered events", 100_000, lambda: StreamMeter().feed, b'data:"usage":{\n', 10**6),
        ("gzip members", 80_000, decoding("gzip"), gzip.compress(b""), 10**6),
        ("zstd frames", 30_000, decoding("zstd"), skipped_frame, 10**6),
    ):
        yield name, size, lambda n, s=start, u=unit, p=piece: in_pieces(s, filled(u, n), p)
    yield "Usage objects in a reply", 250_000, lambda n: partial(metered, n)
    yield (
        "Two codings, a byte at a time",
        20_000,
        lambda n: in_pieces(decoding("br, gzip"), gzip.compress(brotli.compress(_noise(n), quality=1)), 1),
    )


def _noise(size: int) -> bytes:
    return numbered("#", size // 4, "").encode()


def records() -> Iterator[Case]:
    secrets = KnownSecrets()
    secrets.add(SECRET)
    redactor = redaction.Redactor(secrets, bytes(32))

    def uncached(function: Callable[[Any], object], value: object) -> Work:
        return lambda: (redaction.kind_of.cache_clear(), function(value))

    def shown(name: str, size: int, request: Callable[[int], tuple[Any, ...]]) -> Case:
        def prepare(size: int) -> Work:
            held = action(*request(size))
            options = {"body_sha256": "", "body_size": len(held.body), "body_limit": 2**23}
            return partial(preview_of, held, (), ignored_headers=(), mask=lambda text, _: text, **options)

        return name, size, prepare

    yield (
        "Secret names in a query",
        5_000,
        lambda n: partial(redaction.mask_query, numbered("key#=1", n, ";")),
    )
    yield (
        "Named values in text",
        9_000,
        lambda n: uncached(redaction.without_named_secrets, numbered("key#=1", n)),
    )
    yield "Mail addresses", 5_000, lambda n: partial(redactor.clean, numbered("a#@b.example", n, " "))
    yield "Starts of JWTs", HEAD, lambda n: partial(replace_tokens, filled("eyJhbGciOiJub25l.", n), str.upper)
    yield "Known secrets in text", 500_000, lambda n: partial(secrets.mask, filled(SECRET, n))
    yield (
        "Names that are masked alike",
        5_000,
        lambda n: uncached(redactor.clean, {"password": dict.fromkeys(numbered("#", n).split("&"), 1)}),
    )
    yield "Recorded query", 600_000, lambda n: partial(shortening.shortened_target, filled("\1&", n), "&")
    yield "Recorded body", 100_000, lambda n: partial(redactor.request_payload, [{"a": "b"}] * n)
    yield shown("Held query", 9_000, lambda n: ("GET /?" + numbered("a[]=#", n),))
    yield shown("Held parts", 900, lambda n: ("POST /", PART * n + b"--boundary--", MULTIPART))
    yield shown("Held blank space", 30_000, lambda n: ("POST /", {"a": filled(" " * 199 + "x", n)}))


def admin_api() -> Iterator[Case]:
    def cookies(header: str) -> Work:
        return lambda: make_mocked_request("GET", "/", headers={"Cookie": header}).cookies

    def body(text: str) -> Work:
        return refused(parsing.parse_body, text.encode(), ReportedEvent)

    yield "Cookies", 6_000, lambda n: cookies(numbered("c#=1", n, ";"))
    yield "Quotes in cookies", HEAD, lambda n: cookies(filled('a="\\', n))
    yield "Malformed cookies", 8_000, lambda n: cookies(filled("a b;", n))
    yield "Spaces in a cookie", HEAD, lambda n: cookies("a" + " " * n + "b")
    yield "Keys of an API body", 50_000, lambda n: body("{" + numbered('"k#":1', n, ",") + ',"k0":1}')
    yield "Name of an unknown field", 1_000_000, lambda n: body(json.dumps({filled("type", n): 1}))
    yield "Digits in an API body", 1_000_000, lambda n: body(f'{{"type":{"9" * n}}}')
    yield "Parts of a duration", HEAD, lambda n: refused(parse_time, filled("9y", n))
    yield "Digits of a duration", HEAD, lambda n: refused(parse_time, "9" * n + "y")


def cases() -> Iterator[Case]:
    return itertools.chain(heads(), scopes(), judging(), streams(), records(), admin_api())
