"""Gives a confined tool its state, without letting it change what the tool later runs outside.

In the place of each of the tool's folders, the sandbox has a lasting one of its own, for that project. The
user's settings are copied into it and never back.

The agent holds the tool's login, and can put another account's tokens in its place, which the tool then uses
outside too. A login in the system's keyring is out of reach. macOS has no mounts, so there the tool gets its
real folders, with its settings and read-only parts protected and no key replaced.
"""

import hashlib
import os
import re
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from gateway.cli.launch.held_keys import HeldKeys
from gateway.cli.launch.project import AgentsReach
from gateway.cli.launch.tool_files import MAX_SETTINGS, SharedLogin, bring_up_to_date, without_users_login
from gateway.config.tool_profiles import ToolFolder, ToolProfile, own_profiles_folder
from gateway.errors import StartupError
from gateway.sandbox.settings_copies import read_small
from gateway.sandbox.wishes import Wishes
from gateway.util.user_folders import user_state_folder

LOGIN_PAUSE = 0.5  # seconds


@dataclass
class ToolState:
    """What the profiles ask of one sandbox."""

    profiles: Mapping[str, ToolProfile]
    environment: Mapping[str, str] = field(repr=False)
    variables: dict[str, str] = field(default_factory=dict)
    _login: SharedLogin | None = None
    _folders: dict[Path, Path] = field(default_factory=dict)
    _read: list[Path] = field(default_factory=list)
    _write: list[Path] = field(default_factory=list)
    _protected: list[Path] = field(default_factory=list)
    _files: dict[Path, bytes] = field(default_factory=dict, repr=False)

    def prepare(self, name: str, keys: HeldKeys, login: Path | None) -> None:
        """Brings the folders of the tool that is about to run up to date. Raises StartupError.

        `login` is the file of the user's login, if the tool is to have it.
        """
        profile, project = self.profiles[name], Path.cwd()
        digest = hashlib.sha256(bytes(project)).hexdigest()[:16]
        store = user_state_folder() / "tools.v1" / f"{project.name[:48]}-{digest}" / name
        try:
            user_state_folder().mkdir(0o700, parents=True, exist_ok=True)
            for folder in profile.folders:
                kept = store / re.sub(r"\W+", "-", folder.path).strip("-")
                self._prepare_folder(folder, kept / "folder", kept / "copied", keys)
                if folder.login:
                    inside, copied = kept / "folder" / folder.login, kept / "copied" / folder.login
                    if login and login.name == folder.login:
                        self._login = SharedLogin(login, inside, copied, keys.masked)
                        self._login.carry()
                    else:
                        without_users_login(inside, copied, _stand_in(folder, keys.placeholder(profile.key)))
        except OSError as error:
            raise StartupError(
                f"The state of {profile.title} cannot be kept: {error}. Delete {store} to begin afresh."
            ) from None
        for path in (each.located(self.environment) for each in profile.home_files):
            if (text := self._users_text(path, keys)) is not None:
                self._files[path] = text

    def _prepare_folder(self, folder: ToolFolder, own: Path, copied: Path, keys: HeldKeys) -> None:
        place = folder.path.located(self.environment)
        for each in (own, copied):
            each.mkdir(0o700, parents=True, exist_ok=True)
        if self.environment.get(folder.path.variable or ""):  # it may lie where no mount can make it
            place.mkdir(0o700, parents=True, exist_ok=True)
        self._folders[place] = own
        if folder.variable:
            self.variables[folder.variable] = str(place)
        elsewhere = (each.located(self.environment) for each in folder.settings_from)
        for source in (*(place / name for name in folder.settings), *elsewhere):
            bring_up_to_date(own / source.name, copied / source.name, self._users_text(source, keys))
        self._read += (path for pattern in folder.read for path in sorted(place.glob(pattern)))
        for name in folder.shared if place.is_dir() else ():
            shared = place / name.replace("{project}", re.sub(r"[^A-Za-z0-9]", "-", str(Path.cwd()))[:200])
            shared.mkdir(0o700, parents=True, exist_ok=True)
            self._write.append(shared)

    @contextmanager
    def carrying_login(self) -> Iterator[None]:
        """Keeps the login the same on both sides while the tool runs, and once more after it."""
        login, ended = self._login, threading.Event()
        if login is None:
            yield
            return

        def carry_until_ended() -> None:
            signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # they are the main thread's
            is_last = False
            while not is_last:
                is_last = ended.wait(LOGIN_PAUSE)
                with suppress(OSError):  # the next run tries again, and says what is wrong
                    login.carry()

        thread = threading.Thread(target=carry_until_ended, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def share(self, name: str) -> None:
        """In place of `prepare`, where no folder can be mounted: the tool gets its own, less its settings."""
        for folder in self.profiles[name].folders:
            place = folder.path.located(self.environment)
            self._write.append(place)
            self._read += (each.located(self.environment) for each in folder.settings_from)
            for pattern in (*folder.settings, *folder.read):
                self._protected += place.glob(pattern) if "*" in pattern else [place / pattern]

    def _users_text(self, path: Path, keys: HeldKeys) -> bytes | None:
        """Reads the user's own file, unless an agent could have made it a link to some other."""
        real, reach = Path(os.path.realpath(path)), AgentsReach(Path.cwd(), self.environment)
        steps = (each for each in (path, *path.parents) if each.is_symlink())
        is_planted = any(reach.holds(step.parent) and not reach.holds(reach.home) for step in steps)
        text = None if is_planted else read_small(real, MAX_SETTINGS)
        return text and keys.masked(text)

    def added_to(self, wishes: Wishes) -> Wishes:
        """Adds the running tool's state, and protects every tool's wherever the sandbox could write it."""
        asked = {path.resolve() for path in (*wishes.write, *self._write)}
        folders = {place: own for place, own in self._folders.items() if place.resolve() not in asked}
        asked |= {place.resolve() for place in folders}
        protected = [path for path in self._settings_outside() if path.resolve() not in asked]
        shown = asked | {path.resolve() for path in wishes.read}
        return replace(
            wishes,
            folders=folders,
            read=(*wishes.read, *self._read),
            write=(*wishes.write, *self._write),
            hide=(*wishes.hide, *(path for path in self._logins() if not {path, path.parent} & shown)),
            protect=(*wishes.protect, *self._protected, *protected, *own_profiles_folder().glob("*")),
            files={**wishes.files, **self._files},
            run_later=tuple(name for each in self.profiles.values() for name in each.project_files),
        )

    def _settings_outside(self) -> Iterator[Path]:
        """Yields the tools' folders and settings. A setting may be a link into a project of dotfiles."""
        for profile in self.profiles.values():
            paths = [each.located(self.environment) for each in profile.home_files]
            for folder in profile.folders:
                place = folder.path.located(self.environment)
                parts = [path for name in (*folder.settings, *folder.read) for path in place.glob(name)]
                yield place
                paths += (part for part in parts if part.is_symlink())
                paths += (each.located(self.environment) for each in folder.settings_from)
            yield from filter(os.path.lexists, paths)

    def _logins(self) -> Iterator[Path]:
        for folder in (folder for profile in self.profiles.values() for folder in profile.folders):
            if folder.login:
                yield (folder.path.located(self.environment) / folder.login).resolve()


def _stand_in(folder: ToolFolder, placeholder: str | None) -> bytes:
    return (folder.login_with_key or "").replace("{key}", placeholder).encode() if placeholder else b""
