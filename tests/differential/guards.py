"""Shows that the differential test fails without each guard: `python -m tests.differential.guards [NAME...]`.

A guard is taken out of a copy of the source. To save time, that copy gets only those requests of the long run
which bear on the guard, and only until a server reports a breach.
"""

import argparse
import itertools
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from tests.differential.generator import generate
from tests.differential.run import LONG_RUN, run, running_gateway
from tests.differential.servers import running_servers
from tests.support.gateway import ROOT

BATCH = 60


class Guard(NamedTuple):
    file: str  # under gateway/
    text: str
    replacement: str
    requests: str  # a pattern for the server's name and the request, as a fault shows it
    behind: "Guard | None" = None  # a second guard against the same, in another file, which goes too


def _skipped(file, start, requests):
    """For a guard that is one `if`, or one call on a line of its own."""
    return Guard(
        file,
        start,
        "if False and " + start[3:] if start.startswith("if ") else f"False and {start}",
        requests,
    )


_UNREAD, _FIELDS, _WATCH = "network/unread.py", "policy/parameters.py", "policy/body_watch.py"
_BODY, _PLACES = "proxy/body_credentials.py", "proxy/credential_places.py"
_UPLOADS = "policy/uploads.py"
_HTTP2 = "proxy/http2/request.py"
_MULTIPART = r"(items|notes|jobs).*multipart.*"
GUARDS = {
    "connection-close": Guard(
        _UNREAD, '("Connection", "close")', '("Connection", "keep-alive")', "^stdlib.*HTTP/"
    ),
    "last-on-connection": _skipped(
        "network/pool.py", "if self.last_on_connection:", "^stdlib.*(b'UN'|people)"
    ),
    "rerouting-headers": Guard("proxy/headers.py", " | REROUTING", "", "X-Original-URL|X-Forwarded-"),
    "respelled-headers": Guard("proxy/headers.py", "None if is_respelled or", "None if", "^php.*X[_.]"),
    "respelled-overrides": Guard(
        "policy/request.py", "folded_header(name) in", "name.lower() in", "^php.*X[_.]HTTP"
    ),
    "respelled-rule-header": _skipped(_FIELDS, "if self.headers.names:", "X[_.]Role"),
    "shared-host": Guard("proxy/routing.py", "if not others:", "if True:", "(?i)hr"),
    "host-in-path": _skipped("policy/paths.py", 'if path.startswith(("//"', "GET //x"),
    "presigned": Guard(
        "credentials/broker.py", "return not any(folded", "return True or any(folded", "(?i)signature"
    ),
    "undecoded-body": _skipped(
        "policy/request.py", "bodies.refuse_second_reading(", "refunds.*(gzip|note).*ch_2"
    ),
    "query-for-body": Guard(_FIELDS, "if action.query else ():", "if False else ():", r"/pay\?.*json"),
    "body-for-query": Guard(
        _FIELDS, "found.query.by_root.keys() - found.body.by_root.keys()", "()", "/jobs "
    ),
    "query-names": _skipped(_FIELDS, "_check_names(request.query", r"/jobs\?"),
    "body-names": _skipped(_FIELDS, "_check_names([key", "^(php|rack|express).*/(pay|users) .*urlencoded"),
    "query-splitting": _skipped(_FIELDS, "_check_splitting(action.query", r"/jobs\?\S*;"),
    "form-splitting": _skipped(_FIELDS, "_check_splitting(request.text", "/refunds .*(p999|;)"),
    "query-charset": _skipped(_FIELDS, "if action.query and (self.query.names", r"^django.*\?\+AG"),
    "method-in-form": _skipped(_WATCH, 'if "form" in formats:', r"POST /(items|notes)\S* \[\].*method"),
    "method-in-json": _skipped(_WATCH, 'if "json" in formats:', "POST /(items|notes).*json.*method"),
    "method-in-multipart": _skipped(_WATCH, 'if "multipart" in formats:', _MULTIPART),
    "encoded-body": Guard(
        _FIELDS,
        "readings.append(bodies.decompressed(action, request.body_limit))",
        "pass",
        "^express.*(gzip|deflate)",
    ),
    "folded-part-head": _skipped(_WATCH, "if not _PART_HEAD.fullmatch(head)", _MULTIPART + r"na\\r"),
    "encoded-part-name": _skipped(_WATCH, "if _ENCODED_PART_NAME", _MULTIPART + r"name\*"),
    "token-in-body": _skipped("proxy/body.py", "if self.mask:", "/chat.*My.token"),
    "rival-header": Guard(
        _PLACES, "usual - own - logins if keys", "frozenset() if keys", "/bank.*Bearer theirs"
    ),
    "rival-parameter": Guard(_PLACES, "if not is_rival(query):", "if True:", r"/(bank|chat)/send\?"),
    "rival-field": _skipped(_BODY, "if places.rival_fields and not is_parsed:", "/chat/send .*theirs"),
    "secret-field-in-form": _skipped(
        _BODY, "if form_field(names).search(", "^(php|rack|express).*/bank/send .*urlencoded"
    ),
    "secret-comes-first": Guard(
        "credentials/auth/body.py",
        """return f"{quote(name, safe='')}={quote(secret, safe='')}".encode() + (form and b"&" + form)""",
        """return form + f"{quote(name, safe='')}={quote(secret, safe='')}".encode()""",
        "/bank/send .*urlencoded",
    ),
    "boundary-in-part": Guard(
        _UPLOADS, "if self._problem or not is_plain:", "if self._problem:", "^django.*/pay .*multipart.*9000"
    ),
    "unknown-method": Guard(
        "policy/operation.py",
        "if method in READ_METHODS:",
        'if method in {*READ_METHODS, "LIST"}:',
        ": LIST ",
    ),
    "text-after-slash": Guard(
        "policy/encoded_slashes.py", "matching(self.with_any_end) |", "-1 |", "^express.*team%2[fF]issues"
    ),
    "http2-names": _skipped(_HTTP2, "if not FIELD_NAME.fullmatch(name):", "twist='name'"),
    "http2-values": _skipped(_HTTP2, "if CONTROL_CHARACTER.search(value):", "twist='value'")._replace(
        behind=Guard("network/messages.py", 'if "\\r" in text or "\\n" in text or', "if", "")
    ),
    "http2-method": _skipped(_HTTP2, "if not _METHOD.fullmatch(", "twist='method'"),
    "http2-path": _skipped(_HTTP2, "if not _PATH.fullmatch(", "twist='path'"),
    "http2-length": Guard(
        "network/http2/connection.py",
        "self.declared_size in (None, self.total_bytes)",
        "True",
        "^nginx.*twist='missing_body'",
    ),
    "dot-segments": Guard("policy/paths.py", 'if "." in bare or ".." in bare:', "if False:", r"^nginx.*\.\."),
}


def source_without(guard):
    """The guard's file, without the guard."""
    source = (ROOT / "gateway" / guard.file).read_text()
    assert source.count(guard.text) == 1, f"{guard.file} must hold {guard.text!r} once"
    return source.replace(guard.text, guard.replacement)


def breach_without(guard, servers, seed):
    """The first breach that a gateway without the guard lets through, or None if the long run finds none."""
    cases = (generate(seed, number) for number in range(LONG_RUN))
    numbers = (case.number for case in cases if re.search(guard.requests, f"{case.server} {case}"))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        shutil.copytree(ROOT / "gateway", folder / "source" / "gateway")
        for each in filter(None, (guard, guard.behind)):
            (folder / "source" / "gateway" / each.file).write_text(source_without(each))
        with running_gateway(folder, servers, folder / "source") as gateway:
            while batch := list(itertools.islice(numbers, BATCH)):
                if breaches := run(gateway, servers, seed, batch).breaches:
                    return breaches[0]
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(GUARDS))
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.names) - GUARDS.keys():
        parser.error(f"there is no guard named {', '.join(sorted(unknown))}")
    unnoticed = []
    with tempfile.TemporaryDirectory() as folder, running_servers(Path(folder)) as servers:
        for name in options.names or GUARDS:
            breach = breach_without(GUARDS[name], servers, options.seed)
            print(f"Without {name}: {breach or 'NO BREACH'}", flush=True)
            unnoticed += [] if breach else [name]
    print(
        f"The test does not notice the loss of: {', '.join(unnoticed)}" if unnoticed else "Each was noticed."
    )
    return 1 if unnoticed else 0


if __name__ == "__main__":
    sys.exit(main())
