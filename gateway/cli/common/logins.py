"""The keys that `gateway login` got from an identity provider, each kept for one gateway's URL.

A key in GATEWAY_KEY comes first. A new login overwrites the earlier key and leaves it to expire, so that open
runs go on. A key or a Slack link that was made with it outlasts `gateway logout`.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from gateway.config.hosts import BaseUrl
from gateway.util.files import write_atomically
from gateway.util.user_folders import user_data_folder


class SavedLogin(msgspec.Struct, frozen=True, kw_only=True):
    version: Literal[1]
    url: str
    key: str

    def __repr__(self) -> str:
        return f"SavedLogin(url={self.url!r})"


def saved_logins() -> list[SavedLogin]:
    """Gives those that can be read, oldest first. A shell that is set up for an agent gets none."""
    found = []
    if "GATEWAY_PROXY_URL" not in os.environ:
        with suppress(OSError):
            for file in _folder().glob("*.json"):
                with suppress(OSError, ValueError):
                    login = msgspec.json.decode(file.read_bytes(), type=SavedLogin)
                    found.append((file.stat().st_mtime_ns, login))
    return [login for _, login in sorted(found, key=lambda pair: pair[0])]


def saved_key(url: str) -> str | None:
    try:
        wanted = str(BaseUrl.parse(url))
    except ValueError:
        return None
    return next((login.key for login in saved_logins() if login.url == wanted), None)


def save_login(url: str, key: str) -> None:
    user_data_folder().mkdir(0o700, parents=True, exist_ok=True)
    _folder().mkdir(0o700, exist_ok=True)
    write_atomically(_file_for(url), msgspec.json.encode(SavedLogin(version=1, url=url, key=key)) + b"\n")


def forget_login(url: str) -> None:
    _file_for(url).unlink(missing_ok=True)


def _folder() -> Path:
    return user_data_folder() / "logins"


def _file_for(url: str) -> Path:
    return _folder() / f"{hashlib.sha256(url.encode()).hexdigest()[:16]}.json"
