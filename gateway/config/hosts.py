"""Hosts, host patterns, URLs and listen addresses, each in one canonical spelling."""

import ipaddress
import re
from functools import lru_cache
from typing import Self
from urllib.parse import urlsplit

import msgspec

DEFAULT_PORTS = {"http": 80, "https": 443}
_NAME = re.compile(r"(?:[a-z0-9_-]+\.)*[a-z0-9_-]+")
_PATTERN = re.compile(r"((?:(?:[A-Za-z0-9_-]+\.)*\*\.)*)([^*/]*)")
_OWNED_DOMAIN = re.compile(r".+\.[a-z][\w-]*|localhost|internal|local|test")
_AUTHORITY = re.compile(r"(\[[^\]]+\]|[^:\[\]]+)(?::([0-9]{1,5}))?")


def canonical_host(host: str) -> str:
    """Lower case, with no final dot and no brackets. Raises ValueError for what is no host."""
    if ":" in host:
        address = ipaddress.IPv6Address(host.removeprefix("[").removesuffix("]"))
        if address.scope_id:
            raise ValueError("an address with a zone is not supported")
        return str(address)
    name = host.lower().removesuffix(".")
    if len(name) > 253 or not host.isascii() or not _NAME.fullmatch(name):
        raise ValueError(f"{host[:80]!r} is not a host name; write an international name in its xn-- form")
    return name


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host == "localhost"


@lru_cache(maxsize=256)
def split_authority(authority: str) -> tuple[str, int | None]:
    found = _AUTHORITY.fullmatch(authority)
    if not found or int(found[2] or 0) > 65535:
        raise ValueError(f"{authority[:80]!r} is not a host or host:port")
    return canonical_host(found[1]), None if found[2] is None else int(found[2])


def join_authority(host: str, port: int | None) -> str:
    bracketed = f"[{host}]" if ":" in host else host
    return bracketed if port is None else f"{bracketed}:{port}"


class Origin(msgspec.Struct, frozen=True):
    """Where a request goes. A credential is bound to all three parts."""

    scheme: str
    host: str
    port: int

    @property
    def authority(self) -> str:
        """As a `Host` header has it: without the scheme's own port."""
        return join_authority(self.host, None if self.port == DEFAULT_PORTS[self.scheme] else self.port)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.authority}"


def parse_origin(scheme: str, authority: str) -> Origin:
    host, port = split_authority(authority)
    return Origin(scheme, host, DEFAULT_PORTS[scheme] if port is None else port)


class BaseUrl:
    """An http or https URL with no user, query or fragment. A final slash is dropped."""

    def __init__(self, origin: Origin, path: str) -> None:
        self.origin = origin
        self.path = path

    @classmethod
    def parse(cls, written: object) -> Self:
        parts = urlsplit(str(written).strip())
        if parts.scheme not in DEFAULT_PORTS or not parts.netloc:
            raise ValueError("a URL starts with https:// or http://, as in https://api.example.com")
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise ValueError("this URL takes no user, password, query or fragment; secrets go under `auth`")
        if not re.fullmatch(r"[!-~]*", parts.path):
            raise ValueError("percent-encode the spaces and non-ASCII characters in this URL's path")
        return cls(parse_origin(parts.scheme, parts.netloc), parts.path.rstrip("/"))

    def __str__(self) -> str:
        return f"{self.origin}{self.path}"

    __repr__ = __str__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BaseUrl) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))


class HostPattern(str):
    """A host, perhaps with `:port`. A first `*` stands for one label or more, and any other for one."""

    name: str  # without the port
    host: str  # what follows the last `*`, or else all of the name
    port: int | None
    wildcard: bool

    @classmethod
    def parse(cls, written: object) -> Self:
        text = str(written).strip()
        found = _PATTERN.fullmatch(text)
        if not found:
            examples = "example.com, *.example.com, api.*.example.com or host:8443"
            raise ValueError(f"{text!r} is not a host; write it like {examples}")
        start, (host, port) = found[1].lower(), split_authority(found[2])
        pattern = cls(start + join_authority(host, port))
        pattern.name, pattern.host, pattern.port, pattern.wildcard = start + host, host, port, bool(start)
        if pattern.has_inner_wildcard and not _OWNED_DOMAIN.fullmatch(host):
            raise ValueError(
                f"anyone could have a name that {text!r} covers; put your own domain after the *"
            )
        return pattern

    @property
    def has_inner_wildcard(self) -> bool:
        return "*" in self.name[1:]

    def covers(self, host: str) -> bool:
        if not self.wildcard:
            return host == self.host
        wanted, labels = self.name.split("."), host.split(".")
        fits = len(labels) >= len(wanted) if wanted[0] == "*" else len(labels) == len(wanted)
        return fits and all(
            each in ("*", label) for each, label in zip(wanted[::-1], labels[::-1], strict=False)
        )


class ListenAddress(str):
    """`host:port`. Port 0 takes any free port."""

    host: str
    port: int

    @classmethod
    def parse(cls, written: object) -> Self:
        host, port = split_authority(str(written).strip())
        if port is None:
            raise ValueError(f"{written!r} needs a host and a port, as in 127.0.0.1:8080")
        address = cls(join_authority(host, port))
        address.host, address.port = host, port
        return address

    @property
    def local_host(self) -> str:
        """The host at which this machine reaches it: loopback, if it listens on every address."""
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
