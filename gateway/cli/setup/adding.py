"""Adds services to a config, with their keys and rules. All of it takes effect, or none of it."""

import copy
import itertools
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from gateway.audit.folder import SERVICE_KEYS
from gateway.config.auth import secret_refs
from gateway.config.documents import Document, parse_document
from gateway.config.editing import ConfigFile, with_item, with_key
from gateway.config.loading import checked_settings
from gateway.config.problems import ConfigError
from gateway.config.secrets import CredentialRef
from gateway.config.settings import Settings
from gateway.credentials import checks as credential_checks
from gateway.errors import StartupError
from gateway.policy.loading import load_policy
from gateway.util.files import write_atomically


class SecretSlot(NamedTuple):
    """One secret that a service's auth takes."""

    service: str
    position: int  # in its list of auths
    key: str  # such as `secret`
    ref: CredentialRef


class ServiceAddition:
    """Collects changes to a config, and writes nothing before `save`. Each step raises StartupError."""

    def __init__(self, config: Path) -> None:
        self._file = ConfigFile(config)
        self.before = self._parsed()
        self.files: dict[Path, bytes] = {}
        self._text = self._file.text  # with the changes to what was there
        self._services: dict[str, dict[str, Any]] = {}  # new ones, which may still change
        self._with_keys: set[str] = set()

    def add(self, name: str, service: dict[str, Any]) -> None:
        if name.lower() in map(str.lower, [*self.before.value.services, *self._services]):
            raise StartupError(f"There is a service named {name} already. Give this one another with --as.")
        self._services[name] = copy.deepcopy(service)

    def grant(self, agent: str, service: str) -> None:
        self._text = with_item(self._text, ("agents", agent, "capabilities"), f"{service}:*")

    def add_rules(self, name: str, text: str) -> Path:
        """Adds a file of rules, and a folder for it if the config names none. Gives the file's path."""
        folder = self.before.value.policies
        if folder is None:  # a folder that lies here already may hold rules that nobody wants in force
            folder = _unused(self._file.path.absolute().parent / "policies")
            self._text = with_key(self._text, ("policies",), self._as_written(folder))
        path = _unused(folder / f"{name}.yaml")
        self.files[path] = text.encode()
        return path

    def keep(self, name: str, data: bytes) -> tuple[Path, str]:
        """Adds a file to the folder of keys. Gives its path, and that path as the config would name it."""
        path = _unused(self.before.value.data_dir / SERVICE_KEYS / name, self.files)
        self.files[path] = data
        return path, self._as_written(path)

    def planned(self) -> Document[Settings]:
        """Gives the config as it would be after `save`."""
        self._file.text = self._text
        for name, service in self._services.items():
            self._file.text = with_key(self._file.text, ("services", name), service)
        return self._parsed()

    def slots(self, name: str) -> Iterator[SecretSlot]:
        """Yields the service's secrets that lie in a variable or a file."""
        for position, auth in enumerate(self.planned().value.services[name].auths):
            for key, ref in secret_refs(auth).items():
                if not ref.is_outside:
                    yield SecretSlot(name, position, key, ref)

    def store(self, secrets: dict[SecretSlot, str]) -> None:
        """Puts each of one service's secrets in a file of its own, and has the config name that file."""
        folder, auths = self.before.value.data_dir / SERVICE_KEYS, {}
        paths: dict[CredentialRef, Path] = {}  # auths that shared a variable share its file
        for slot, secret in secrets.items():
            self._with_keys.add(slot.service)
            path = slot.ref.file or _unused(folder / f"{slot.service}.key", self.files)
            path = paths.setdefault(slot.ref, path)
            if path.parent != folder:
                raise StartupError(f"{slot.service} reads its key from {path}. Put the new one there.")
            self.files[path] = f"{secret}\n".encode()
            if slot.ref.file is None:
                auths[slot] = {"file": self._as_written(path)}
        if auths:
            self._point_at(auths)

    def _point_at(self, sources: dict[SecretSlot, dict[str, str]]) -> None:
        name = next(iter(sources)).service
        written = self._services.get(name) or self._written_service(name)
        own = written.get("auth") or []
        auths: list[dict[str, Any]] = own if isinstance(own, list) else [own]
        if name not in self._services and own:
            if isinstance(own, list) or any(slot.key in own or slot.position for slot in sources):
                raise StartupError(f"The config says where the key of {name} is. Change its `auth` there.")
            for slot, source in sources.items():
                self._text = with_key(self._text, ("services", name, "auth", slot.key), source)
            return
        for slot, source in sources.items():
            auths += ({} for _ in range(slot.position + 1 - len(auths)))
            auths[slot.position][slot.key] = source
        written["auth"] = auths if len(auths) > 1 else auths[0]
        if name not in self._services:
            self._text = with_key(self._text, ("services", name, "auth"), written["auth"])

    def save(self) -> Document[Settings]:
        """Writes keys and rules, checks the whole, and then replaces the config. A failure undoes it all."""
        document = self.planned()
        with ExitStack() as undo:
            for path, data in self.files.items():
                self._write(path, data, undo)
            load_policy(document)
            changed = {("services", name) for name in (*self._services, *self._with_keys)}
            if problems := [
                each for each in credential_checks.problems(document) if each.where[:2] in changed
            ]:
                raise StartupError(f"Nothing was changed, because of this:\n{ConfigError(problems)}")
            self._file.save()
            undo.pop_all()
        return document

    def _write(self, path: Path, data: bytes, undo: ExitStack) -> None:
        data_dir = self.before.value.data_dir
        is_key = path.parent == data_dir / SERVICE_KEYS
        for folder, mode in ((data_dir, 0o711), (path.parent, 0o700)) if is_key else ((path.parent, 0o755),):
            if not folder.exists():
                folder.mkdir(mode, parents=True)
                undo.callback(folder.rmdir)
                _give_to_folders_owner(folder)
                if is_key:
                    write_atomically(folder / ".gitignore", b"*\n", 0o644)
                    undo.callback((folder / ".gitignore").unlink)
        old = path.read_bytes() if path.exists() else None
        write_atomically(path, data, 0o600 if is_key else 0o644)
        undo.callback(lambda: path.unlink() if old is None else write_atomically(path, old))
        _give_to_folders_owner(path)

    def _parsed(self) -> Document[Settings]:
        return checked_settings(parse_document(self._file.path, self._file.as_loaded(), Settings))

    def _written_service(self, name: str) -> dict[str, Any]:
        root: Any = self.before.root.plain()
        return dict(root["services"][name])

    def _as_written(self, path: Path) -> str:
        beside = self._file.path.absolute().parent
        return f"./{path.relative_to(beside)}" if path.is_relative_to(beside) else str(path)


def _unused(path: Path, planned: Iterable[Path] = ()) -> Path:
    numbered = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in itertools.count(2))
    candidates = itertools.chain([path], numbered)
    return next(each for each in candidates if not os.path.lexists(each) and each not in planned)


def _give_to_folders_owner(path: Path) -> None:
    """Under sudo, the gateway's own user must still be able to read what is made."""
    owner = path.parent.stat()
    if os.geteuid() == 0:
        with suppress(PermissionError):
            os.chown(path, owner.st_uid, owner.st_gid)
