"""The covers that keep secrets, and the gateway's own files, from being read.

The gateway's files are its config, data and rules, and each file that the config names for a secret or gives
to a secret's command. A secret that was found once stays hidden in later runs. A file that git tracks shows
what git holds of it, since the agent could ask git for that anyway.

Secrets are known by their names, as they are at the start. Outside the project and the home folders, only the
project's parent folders are searched.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

from gateway.errors import StartupError
from gateway.sandbox import places, repositories
from gateway.sandbox.draft import Draft
from gateway.sandbox.settings_copies import read_small
from gateway.sandbox.survey import is_env_file
from gateway.sandbox.view import Cover, exists, is_folder, may_exist, resolve, within
from gateway.util.files import write_atomically

MAX_STAGED_FILES = 200  # that are shown of the gateway's own folders
# In a project's store, with a NUL after each path.
_REMEMBERED = "secrets.v1"  # the secrets that were found
_TOLD = "tracked.v1"  # those that git holds, of which the user has been told


def hide_secrets(draft: Draft) -> None:
    for path in draft.survey.settings:
        draft.show_without_passwords(path)
    found = _secrets(draft)
    private = {path: resolve(path)[0] for path in (*draft.wishes.private, *draft.gateway_folders())}
    hidden = [resolve(path)[0] for path in draft.wishes.hide]
    below = _tracked(draft, [*filter(is_folder, (*private.values(), *found.values())), *hidden])
    own = [file for file in below if any(within(file, real) for real in private.values())]
    staged = _staged(draft, [*found.values(), *private.values(), *own[:MAX_STAGED_FILES]])
    _tell_of_tracked(draft, [*found.values(), *hidden], [*staged, *below])
    for path, real in found.items():
        if real not in staged:
            # Programs that load a .env file fail if it is unreadable, and carry on if it is empty.
            draft.cover(path, Cover("text" if is_env_file(path) else "hide"))
        elif staged[real] != read_small(real):
            draft.cover(path, Cover("text", staged[real]))
    for path in (*draft.survey.endpoints, *draft.elsewhere.endpoints):
        draft.cover(path, Cover("hide"))
    for path, real in private.items():
        _hide_whole(draft, path, _as_git_holds(real, staged), hold=True)
    for path in draft.wishes.hide:
        if not may_exist(path) and re.search(r"[*?]", str(path)):
            draft.notes.append(f"{path} hides nothing: `sandbox.hide` takes paths, and no patterns.")
        _hide_whole(draft, path, Cover("hide"), hold=False)
    _keep_out_of_commits(draft)


def _secrets(draft: Draft) -> dict[Path, Path]:
    """Gives each secret that the user has not asked to show, with its real path."""
    paths = [*_with_remembered(draft, draft.survey.secrets), *draft.elsewhere.secrets]
    paths += (draft.home / name for name in places.KEYS)
    paths += map(Path, places.SYSTEM_KEYS)
    paths += filter(None, map(draft.named_folder, places.KEY_FILE_VARIABLES))
    # The owner of a folder that cannot be listed can make it readable again.
    paths += (path for path in draft.survey.unreadable if _is_own(path))
    found = {path: resolve(path)[0] for path in paths if may_exist(path)}
    return {path: real for path, real in found.items() if real not in draft.readable | draft.exempt}


def _is_own(path: Path) -> bool:
    return not exists(path) or path.lstat().st_uid == os.getuid()


def _with_remembered(draft: Draft, found: list[Path]) -> list[Path]:
    """Adds the secrets of earlier runs, which an agent could push beyond the bound of the search."""
    earlier = _read_paths(draft.store / _REMEMBERED)
    secrets = sorted({*found, *filter(may_exist, earlier)})
    if secrets != earlier:
        _write_paths(draft.store / _REMEMBERED, secrets)
    return secrets


def _read_paths(file: Path) -> list[Path]:
    return [Path(os.fsdecode(name)) for name in (read_small(file) or b"").split(b"\0") if name]


def _write_paths(file: Path, paths: list[Path]) -> None:
    with suppress(OSError):
        write_atomically(file, b"".join(bytes(path) + b"\0" for path in paths))


def _tracked(draft: Draft, paths: list[Path]) -> list[Path]:
    if draft.repository is None:
        return []
    top = draft.repository.top
    return repositories.tracked_files(draft.git, top, [path for path in paths if within(path.parent, top)])


def _tell_of_tracked(draft: Draft, secrets: list[Path], tracked: list[Path]) -> None:
    """Names each one once, since many projects track a test key or a .env of defaults on purpose."""
    if draft.repository is None or not tracked:
        return
    top = draft.repository.top
    held = {*tracked, *(folder for file in tracked for folder in file.parents)} - set(top.parents)
    told = _read_paths(draft.store / _TOLD)
    if new := sorted(held.intersection(secrets).difference(told)):
        names = ", ".join(str(path.relative_to(top)) for path in new[:5])
        more = f" and {len(new) - 5} more" if len(new) > 5 else ""
        draft.notes.append(
            f"Git holds {names}{more}, and the sandbox cannot hide what is staged or committed. "
            "Replace any real key in there."
        )
        _write_paths(draft.store / _TOLD, [*told, *new])


def _as_git_holds(path: Path, staged: dict[Path, bytes]) -> Cover:
    """Shows of a file or folder only what git holds, without which git could not stash or rebase."""
    if path in staged:
        return Cover("text", staged[path])
    files = tuple((file.relative_to(path), text) for file, text in staged.items() if within(file, path))
    return Cover("text", files=files) if files else Cover("hide")


def _staged(draft: Draft, paths: list[Path]) -> dict[Path, bytes]:
    """Gives git's own text of the tracked files.

    The command can ask git for it anyway, and with any other text a commit would overwrite the file.
    """
    if draft.repository is None:
        return {}
    top = draft.repository.top
    return repositories.staged_texts(draft.git, top, [path for path in paths if within(path.parent, top)])


def _hide_whole(draft: Draft, path: Path, cover: Cover, *, hold: bool) -> None:
    """Hides a path, with whatever the defaults would show below it."""
    real = resolve(path)[0]
    if within(draft.folder, real) and draft.view.shows(draft.folder):
        raise StartupError(
            f"The sandbox must hide {path}, and the working folder is in it. Start elsewhere, "
            "or keep the gateway's data and rules in folders of their own."
        )
    draft.cover(path, cover, hold=hold)
    draft.view.drop_below(real)


def _keep_out_of_commits(draft: Draft) -> None:
    """Has git ignore what is hidden or stands in, so that `git add` and `git clean` pass over it."""
    if draft.repository is None:
        return
    top, file = draft.repository.top, draft.repository.folder / "info" / "exclude"
    paths = [path for path, cover in draft.covers.items() if cover.kind in ("text", "hide")]
    paths += (path for path in draft.stand_ins if not exists(path))
    names = [bytes(path.relative_to(top)) for path in paths if within(path, top) and str(path).isprintable()]
    if names and not resolve(file)[1] and (text := read_small(file)) is not None:
        lines = (b"\n/" + re.sub(rb"[\\*?\[ ]", rb"\\\g<0>", name) for name in names)
        draft.cover(file, Cover("text", text + b"".join(lines) + b"\n"))
