"""The mounts of a plan: the system, the project, caches, toolchains and the user's settings.

Each project has its own caches, under `~/.cache/credential-gateway/sandboxes`, so nothing outside uses what
an agent put there. They can be deleted between runs.
"""

import hashlib
import os
import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from gateway.sandbox import places, repositories
from gateway.sandbox.draft import Draft
from gateway.sandbox.settings_copies import read_small, without_passwords
from gateway.sandbox.view import Mount, exists, resolve

# No signing key is in reach, and a new branch's upstream cannot be written to the repository's config.
_GIT_INSIDE = b"\n[commit]\ngpgSign = false\n[tag]\ngpgSign = false\n[branch]\nautoSetupMerge = false\n"


def show_folders(draft: Draft) -> None:
    _show_system(draft)
    for folder in draft.own_folders:
        draft.view.put(folder, Mount("write"))
    for path, source in draft.wishes.folders.items():
        real, links = resolve(path)
        if not draft.planted(links) and (exists(real) or not draft.view.shows(real)):
            draft.view.put(real, Mount("cache", source))
            draft.view.add_links(links)
    for path in sorted(draft.wishes.write):
        draft.show(path, "write", asked=True)
    for path in draft.wishes.read:
        draft.show(path, asked=True)
    for path in (draft.home, *resolve(draft.written_home)[1]):  # a project can hold the home folder
        draft.pin(path)
    if draft.repository:
        draft.show(draft.repository.top)
    if not draft.wishes.keeps_caches:
        return
    with suppress(OSError):  # with no home to keep them in, caches last for one run
        draft.store.mkdir(0o700, parents=True, exist_ok=True)
        for path in (*(draft.home / name for name in places.CACHES), draft.cache_home):
            _add_cache(draft, path)


def _show_system(draft: Draft) -> None:
    for entry in Path("/").iterdir():
        if entry.is_symlink():
            draft.view.add_links([entry])
        elif entry.name not in ("dev", "proc") and os.access(entry, os.X_OK) and entry.is_dir():
            draft.view.put(entry, Mount("read"))
    emptied = places.EMPTIED + (places.EMPTIED_ON_MACOS if sys.platform == "darwin" else ())
    for path in (*map(Path, emptied), draft.written_home):
        _show_empty(draft, path)
    for path in filter(None, map(draft.named_folder, ("TMPDIR", "XDG_RUNTIME_DIR"))):
        if not draft.planted([resolve(path)[0]]):
            _show_empty(draft, path)


def _show_empty(draft: Draft, path: Path) -> None:
    real, links = resolve(path)
    if real.parts[1:2] not in ((), ("dev",), ("proc",)) and (real.is_dir() or not draft.view.shows(real)):
        draft.view.put(real, Mount("empty"))
        draft.view.add_links(links)


def _add_cache(draft: Draft, path: Path) -> None:
    real, links = resolve(path)
    if draft.project and draft.view.writes(real) and real.is_relative_to(draft.project):
        return
    if real in draft.exempt or (draft.view.shows(real) and not exists(real)):
        return
    source = draft.store / "caches" / f"{real.name}-{hashlib.sha256(bytes(real)).hexdigest()[:8]}"
    if not exists(source):
        source.mkdir(parents=True, exist_ok=True)
    draft.view.put(real, Mount("cache", source))
    draft.view.add_links(links)


def clear_caches_of_links(draft: Draft) -> None:
    """Removes what an agent left in a cache where a mount goes: bubblewrap would follow a link there."""
    for path, mount in draft.view.in_order():
        length, outer = draft.view.over(path.parent)
        if outer.kind == "cache" and outer.source:
            place = outer.source
            for step in path.parts[length:]:
                place /= step
                # Another run may have its own mount on this file, which a removal would take away.
                if step == path.name and mount.kind != "link" and path.is_file() and _is_plain_file(place):
                    continue
                if exists(place) and (place.is_symlink() or not place.is_dir()):
                    place.unlink()


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def show_toolchains(draft: Draft) -> None:
    named = filter(None, map(draft.named_folder, places.TOOLCHAIN_VARIABLES))
    for path in (
        *map(Path, places.SYSTEM_TOOLCHAINS),
        *(draft.home / name for name in places.TOOLCHAINS),
        *named,
    ):
        draft.show(path)
    search_path, words = draft.environment.get("PATH", ""), draft.wishes.command
    for entry in dict.fromkeys(search_path.split(os.pathsep)):
        if entry.startswith("/"):
            _show_programs(draft, Path(entry))
    if words and (program := shutil.which(words[0], path=search_path)):
        _show_program(draft, Path(program))
    for word in words[1:]:
        if word.endswith(places.SCRIPT_SUFFIXES) and os.path.isfile(word):  # noqa: PTH113 - it never raises
            draft.show(Path(word))


def _show_program(draft: Draft, program: Path) -> None:
    real, links = resolve(program)
    if draft.planted(links):
        return
    if "node_modules" in real.parts:
        draft.show(Path(*real.parts[: real.parts.index("node_modules") + 1]))
    for folder in dict.fromkeys((program.parent, real.parent)):
        if folder.name == "bin":
            _show_programs(draft, folder)
    draft.show(program)


def _show_programs(draft: Draft, folder: Path) -> None:
    if draft.show(folder):
        draft.elsewhere.search(resolve(folder)[0], depth=0)
    if folder.name != "bin":
        return
    prefixes = [] if draft.view.shows(resolve(folder.parent)[0]) else [folder.parent]
    # A virtual environment's interpreter is a link into another prefix.
    if exists(folder.parent / "pyvenv.cfg") and draft.show(folder / "python"):
        prefixes.append(resolve(folder / "python")[0].parent.parent)
    for prefix in prefixes:
        for name in places.BESIDE_BIN:
            draft.show(prefix / name)


def show_settings(draft: Draft) -> None:
    search_path = draft.environment.get("PATH")
    keeps_path = os.fsencode(f"export PATH={shlex.quote(search_path)}\n") if search_path else b""
    for name in places.SHELL_START_UP:
        draft.show_text(draft.home / name, keeps_path if name in places.LOGIN_SCRIPTS else b"")
    for name in places.SETTINGS:
        draft.show_without_passwords(draft.home / name)
    configs = [draft.home / name for name in places.GIT_SETTINGS]
    named = repositories.named_files(draft.git, configs, draft.home)
    draft.hook_folders = named.hooks
    for config in named.configs:
        draft.show_without_passwords(config)
        draft.protect(config, b"")
    for path in (*named.lists, *named.hooks):
        if path.is_absolute():
            draft.show(path)
    draft.show_text(configs[0], without_passwords(read_small(configs[0]) or b"") + _GIT_INSIDE)


def add_files(draft: Draft) -> None:
    for path, text in draft.wishes.files.items():
        real, links = resolve(path)
        if exists(real) or not draft.view.shows(real):
            draft.view.add_links(links)
            draft.view.put(real, Mount("text", text=text))
