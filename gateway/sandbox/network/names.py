"""Name resolution inside a sandbox. Every answer is made here, and no query is passed on."""

import re
import socket
import struct
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from gateway.sandbox.network.plan import LOCALHOST, LOCALHOST_V6, NetworkPlan, names_loopback

# Resolvers also ask here when they find no resolv.conf.
NAME_SERVER = (LOCALHOST, 53)
MAX_QUERY_SIZE = 1232
_HEADER = struct.Struct("!HHHHHH")
_A, _AAAA, _INTERNET = 1, 28, 1
_IS_REPLY, _OPCODE, _WANTS_RECURSION = 0x8000, 0x7800, 0x0100
_AUTHORITATIVE_REPLY = _IS_REPLY | 0x0400 | 0x0080
_FORMAT_ERROR, _NO_SUCH_NAME = 1, 3
_POINTER_TO_QUESTION = 0xC000 | _HEADER.size
_MAX_LABEL, _MAX_NAME = 63, 255
_TTL = 300


class Addressing(Protocol):
    def address_of(self, name: str) -> str: ...


def resolver_files(plan: NetworkPlan, hostname: str) -> dict[Path, bytes]:
    """Gives the files that make every resolver ask `NAME_SERVER`, and nothing else.

    The user's hosts file is left out, because the addresses in it cannot be reached.
    """
    own = "" if hostname in plan.own_addresses else f"127.0.1.1 {hostname}\n"
    files = {
        "/etc/resolv.conf": f"nameserver {NAME_SERVER[0]}\noptions ndots:0\n",
        "/etc/hosts": f"{LOCALHOST} localhost\n{LOCALHOST_V6} localhost ip6-localhost ip6-loopback\n{own}",
    }
    for switch in ("/etc/nsswitch.conf", "/usr/etc/nsswitch.conf"):
        with suppress(OSError):
            others = re.sub(r"(?mi)^\s*hosts\s*:.*$", "", Path(switch).read_text("latin-1"))
            files[switch] = f"{others}\nhosts: files dns\n"
    return {Path(name): text.encode("latin-1", "replace") for name, text in files.items()}


def answer_one(sock: socket.socket, addresses: Addressing) -> None:
    query, asker = sock.recvfrom(MAX_QUERY_SIZE)
    if reply := reply_to(query, addresses):
        sock.sendto(reply, asker)


def reply_to(query: bytes, addresses: Addressing) -> bytes | None:
    """Every name has an IPv4 address and no other record. Gives None for what is no query."""
    if len(query) < _HEADER.size:
        return None
    number, flags, questions, *_ = _HEADER.unpack_from(query)
    if flags & _IS_REPLY:
        return None
    labels, end = _read_name(query)
    reply_flags = _AUTHORITATIVE_REPLY | flags & (_OPCODE | _WANTS_RECURSION)
    if flags & _OPCODE or questions != 1 or labels is None or len(query) < end + 4:
        return _HEADER.pack(number, reply_flags | _FORMAT_ERROR, 0, 0, 0, 0)
    name = b".".join(labels).lower().decode("latin-1")
    kind, network = struct.unpack_from("!HH", query, end)
    address = b""
    if name.endswith((".in-addr.arpa", ".ip6.arpa")):
        reply_flags |= _NO_SUCH_NAME
    elif (kind, network) == (_A, _INTERNET):
        address = socket.inet_aton(addresses.address_of(name))
    elif (kind, network) == (_AAAA, _INTERNET) and names_loopback(name):
        address = socket.inet_pton(socket.AF_INET6, LOCALHOST_V6)
    reply = _HEADER.pack(number, reply_flags, 1, bool(address), 0, 0) + query[_HEADER.size : end + 4]
    if address:
        reply += struct.pack("!HHHIH", _POINTER_TO_QUESTION, kind, network, _TTL, len(address)) + address
    return reply


def _read_name(query: bytes) -> tuple[list[bytes] | None, int]:
    """Gives the labels of the first question, or None if they are malformed, and where they end."""
    labels: list[bytes] = []
    at = _HEADER.size
    while at < min(len(query), _HEADER.size + _MAX_NAME) and query[at] <= _MAX_LABEL:
        if query[at] == 0:
            return labels, at + 1
        labels.append(query[at + 1 : at + 1 + query[at]])
        at += 1 + query[at]
    return None, at
