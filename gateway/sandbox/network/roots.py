"""The trust stores that a sandbox sees in place of the machine's. Each holds the gateway's CA.

The bundles' paths of the usual distributions are known, but only Debian's have been tested. Java sees the
gateway's bundle as `cacerts`, so a root that the user added to Java's store alone is missing. A Java that is
downloaded during the run keeps its own store.
"""

import binascii
import hashlib
import re
import shutil
import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from gateway.errors import StartupError

BUNDLE = Path("/run/gateway/bundle.pem")
CA_FILE = Path("/run/gateway/ca.pem")
SYSTEM_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",  # Debian, Ubuntu, Arch, Gentoo, NixOS
    "/etc/ssl/cert.pem",  # Alpine
    "/etc/pki/tls/certs/ca-bundle.crt",  # Fedora, RHEL, Amazon Linux
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
    "/etc/ssl/ca-bundle.pem",  # SUSE
    "/home/linuxbrew/.linuxbrew/etc/ca-certificates/cert.pem",
)
# GnuTLS and NSS read these in place of a bundle.
P11_KIT_STORES = (
    "/usr/share/pki/ca-trust-source/ca-bundle.trust.p11-kit",  # Fedora, RHEL
    "/usr/share/ca-certificates/trust-source/mozilla.trust.p11-kit",  # Arch
)
_SYSTEM_JAVA_STORES = ("/etc/ssl/certs/java/cacerts", "/etc/pki/java/cacerts")
# Folders that hold one Java in each of their own.
_SYSTEM_JAVAS = ("/usr/lib/jvm", "/usr/lib64/jvm", "/usr/java", "/opt/java")
_USER_JAVAS = (
    *(".sdkman/candidates/java", ".jdks"),
    *(".asdf/installs/java", ".local/share/mise/installs/java"),
)
_MAX_JAVAS = 64
_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----([A-Za-z0-9+/=\s]+)-----END CERTIFICATE-----")


def trust_files(bundle_file: Path, environment: Mapping[str, str]) -> dict[Path, bytes]:
    """Gives the stores' contents, by path. `bundle_file` starts with the gateway's CA."""
    try:
        bundle = bundle_file.read_bytes()
    except OSError as error:
        raise StartupError(f"Cannot read the gateway's CA from {bundle_file}: {error.strerror}.") from None
    if not (first := _CERTIFICATE.search(bundle)):
        raise StartupError(f"{bundle_file} holds no certificate. Restart the gateway to have it written.")
    authority = b"\n%b\n" % first[0]
    files = {
        BUNDLE: bundle,
        CA_FILE: authority,
    }
    anchor = b'\n[p11-kit-object-v1]\nlabel: "Credential Gateway"\ntrusted: true' + authority
    for paths, added in ((SYSTEM_BUNDLES, authority), (P11_KIT_STORES, anchor)):
        for path in existing_files(map(Path, paths)):
            with suppress(OSError):
                files[path] = path.read_bytes() + added
    if stores := [path for path in existing_files(_java_stores(environment)) if path.name == "cacerts"]:
        files |= dict.fromkeys(stores, java_store(bundle))
    return files


def existing_files(paths: Iterable[Path]) -> list[Path]:
    """Gives each file once, by its real path."""
    found: dict[Path, None] = {}
    for path in paths:
        with suppress(OSError):
            if path.is_file():
                found[path.resolve()] = None
    return list(found)


def _java_stores(environment: Mapping[str, str]) -> Iterator[Path]:
    """Yields the places where the machine's and the user's Javas may keep their roots."""
    yield from map(Path, _SYSTEM_JAVA_STORES)
    homes = [Path(environment["JAVA_HOME"])] if environment.get("JAVA_HOME") else []
    if program := shutil.which("java", path=environment.get("PATH")):
        homes.append(Path(program).resolve().parent.parent)
    user = Path(environment.get("HOME") or "/")
    for folder in (*map(Path, _SYSTEM_JAVAS), *(user / each for each in _USER_JAVAS)):
        with suppress(OSError):
            homes += sorted(folder.iterdir())
    for home in homes[:_MAX_JAVAS]:
        yield from (home / "lib/security/cacerts", home / "jre/lib/security/cacerts")


def java_store(bundle: bytes) -> bytes:
    """Gives the bundle's certificates as a JKS file, which every Java reads, with the usual password."""
    entries = []
    for number, encoded in enumerate(dict.fromkeys(_CERTIFICATE.findall(bundle))):
        with suppress(binascii.Error):
            certificate = binascii.a2b_base64(encoded)
            trusted_entry = struct.pack(">I", 2) + _java_text(f"root-{number}") + struct.pack(">Q", 0)
            entries.append(
                trusted_entry + _java_text("X.509") + struct.pack(">I", len(certificate)) + certificate
            )
    store = struct.pack(">III", 0xFEEDFEED, 2, len(entries)) + b"".join(entries)
    checked = "changeit".encode("utf-16-be") + b"Mighty Aphrodite" + store  # as the format has it
    return store + hashlib.sha1(checked, usedforsecurity=False).digest()


def _java_text(text: str) -> bytes:
    return struct.pack(">H", len(text)) + text.encode()
