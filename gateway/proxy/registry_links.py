"""Finds the hosts on which a package registry keeps its files, from the registry's own replies.

Anyone can publish a package, so only the places that the registry itself fills in are read: a redirect, and
the address of each file on a package's index page. A host that the request names is never taken, since a
registry may repeat what it is sent.

A registry chooses the hosts of its files, so one that lets publishers link elsewhere lets them choose. A
token's narrowed scope does not limit these hosts.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from html import unescape
from urllib.parse import urlsplit

import msgspec

from gateway.approvals.allowance import HostAllowance, HostNeed
from gateway.approvals.allowances import HostAllowances
from gateway.config.hosts import DEFAULT_PORTS, parse_origin
from gateway.policy.action import Action
from gateway.policy.bodies import media_type
from gateway.util.percent import unquote

MAX_HOSTS = 8  # of one registry
MAX_LINKS = 256  # that are looked at in one reply
MAX_JSON = 4 * 1024**2  # bytes; a longer page teaches nothing
MAX_HTML = 64 * 1024  # bytes that are read of a page
MAX_READERS = 8  # pages that are buffered at a time

_PACKAGE = re.compile(r"/(?:@[\w.-]+(?:/|%2[fF]))?\w[\w.-]*/?", re.ASCII)
_FILE_LINK = re.compile(
    rb"""<a\s[^<>]{0,1024}?\bhref=["']([^"'<>#]{1,2048}\.(?:whl|tar\.gz|zip))["'#]""", re.IGNORECASE
)


class _File(msgspec.Struct):
    url: str = ""


class _Dist(msgspec.Struct):
    tarball: str = ""


class _Version(msgspec.Struct):
    dist: _Dist | None = None


class _IndexPage(msgspec.Struct):
    files: list[_File] = []  # of Python's simple API
    versions: dict[str, _Version] | list[str] = []  # of npm; Python's lists the numbers alone


class RegistryLinks:
    """What is learnt stays in this gateway's memory, and ends with the registry's allowance."""

    def __init__(self, allowances: HostAllowances) -> None:
        self._allowances = allowances
        self._linked: dict[str, set[tuple[str, int]]] = {}  # by the allowance's id
        self.readers = 0
        allowances.stored.watch(self._forget)

    def leading_to(self, need: HostNeed) -> HostAllowance | None:
        """The allowance of a registry that has sent its clients to this host, for a read."""
        for id, hosts in self._linked.items() if need.access == "read" else ():
            registry = self._allowances.stored.get(id) if (need.host, need.port) in hosts else None
            if registry and registry.is_for(need) and self._allowances.is_in_force(registry, need):
                return registry
        return None

    def note_head(
        self, registry: HostAllowance, action: Action, status: int, content_type: str, location: str | None
    ) -> "IndexReader | None":
        """Learns from a redirect. For a package's index page, it gives the reader of the body."""
        index = registry.index_path
        is_below = (
            index is not None and action.path.startswith(f"{index}/") and ".." not in unquote(action.path)
        )
        if not is_below or action.method not in ("GET", "HEAD") or action.query:
            return None
        if location and 300 <= status < 400:
            self.learn(registry, action, [location])
        is_page = status == 200 and _PACKAGE.fullmatch(action.path, len(index or ""))
        kind = media_type(content_type)
        if is_page and kind.endswith(("json", "html")) and self.readers < MAX_READERS:
            return IndexReader(self, registry, action, is_json=kind.endswith("json"))
        return None

    def learn(self, registry: HostAllowance, action: Action, links: Iterable[str]) -> None:
        if registry.id not in self._allowances.stored:
            return
        sent = " ".join([action.path, *(value for name, value in action.headers if name != "Host")])
        # A client may quote the address that it fetches.
        sent = unquote(unquote(sent)).lower().replace(f"://{action.origin.authority}/", " ")
        known = self._linked.setdefault(registry.id, set())
        for link, _ in zip(links, range(MAX_LINKS), strict=False):
            with suppress(ValueError):
                parts = urlsplit(link)
                scheme = parts.scheme or action.origin.scheme
                if parts.netloc and scheme in DEFAULT_PORTS and len(known) < MAX_HOSTS:
                    origin = parse_origin(scheme, parts.netloc)
                    if origin.host not in sent:
                        known.add((origin.host, origin.port))

    def _forget(self, key: str, _old: HostAllowance | None, _new: HostAllowance | None) -> None:
        self._linked.pop(key, None)


class IndexReader:
    """Is fed the decoded body of an index page, and learns from it when it is closed."""

    def __init__(
        self, links: RegistryLinks, registry: HostAllowance, action: Action, *, is_json: bool
    ) -> None:
        self._links = links
        self._registry = registry
        self._action = action
        self._is_json = is_json
        self._body = bytearray()
        links.readers += 1

    def feed(self, data: bytes) -> None:
        self._body += data[: (MAX_JSON if self._is_json else MAX_HTML) - len(self._body)]

    def close(self) -> None:
        self._links.readers -= 1
        self._links.learn(self._registry, self._action, self._file_addresses())

    def _file_addresses(self) -> Iterator[str]:
        if not self._is_json:
            yield from (unescape(link[1].decode("latin-1")) for link in _FILE_LINK.finditer(self._body))
            return
        try:
            page = msgspec.json.decode(self._body, type=_IndexPage)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            return
        yield from (file.url for file in page.files)
        if isinstance(page.versions, dict):
            yield from (version.dist.tarball for version in page.versions.values() if version.dist)
