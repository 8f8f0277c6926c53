"""After a run, sets aside what is new in the project and would run by itself outside.

Covers can only lie over what existed at the start. A command may also make a repository, or a tool's settings
file, and those are renamed here. Nothing is deleted.

Until the run ends, an editor or a shell prompt that reads such a file runs what it names. Nothing is set
aside after a power cut, or beyond the bound of the search.
"""

import os
import re
import shutil
from collections.abc import Iterator, Set
from contextlib import suppress
from itertools import count, islice
from pathlib import Path

from gateway.sandbox import places, repositories
from gateway.sandbox.plan import Plan
from gateway.sandbox.settings_copies import read_small
from gateway.sandbox.survey import Survey
from gateway.sandbox.view import exists, is_folder, is_link, resolve, within

SUFFIX = ".from-sandbox"
MAX_REPOSITORIES = 1000
_CLOCK_STEP = 2  # seconds; the coarsest that a file system keeps times in
# What `git init`, `git clone` and `git remote` write, and what names no command.
_PLAIN_SETTINGS = {
    b"core": b"repositoryformatversion filemode bare logallrefupdates ignorecase precomposeunicode symlinks "
    b"autocrlf sparsecheckout sparsecheckoutcone worktree",
    b"remote": b"url pushurl fetch tagopt mirror promisor partialclonefilter",
    b"branch": b"remote merge rebase",
    b"user": b"name email",
    b"submodule": b"url active",
    b"extensions": b"objectformat refstorage worktreeconfig",
    b"lfs": b"repositoryformatversion",
}
_SECTION = re.compile(rb'\[(\w+)(?: "[^"\\\x00-\x1f]*")?\]')
_SETTING = re.compile(rb'(\w+) = ([^"\\\x00-\x1f]*)')


def review(plan: Plan, freed: Set[Path] = frozenset()) -> list[str]:
    """Gives a sentence for each path that it has set aside, or could not. `freed` have lost their covers."""
    if plan.project is None:
        return []
    survey = Survey()
    covered = {str(path) for path, cover in plan.covers.items() if cover.kind != "pin"}
    survey.search(plan.project, skipped=covered)
    _add_submodules(plan, plan.project, survey)
    said = [
        f"{path} cannot be read, so it was not checked for git hooks."
        for path in survey.unreadable
        if _is_own(path)
    ]
    for path, kept in dict(_suspects(plan, plan.project, survey, plan.known - freed)).items():
        try:
            aside = _set_aside(path, kept)
            said.append(
                f"{path} is new and could run outside the sandbox. Read it first: it is now {aside.name}."
            )
        except OSError as error:
            said.append(f"{path} is new and could run outside the sandbox. Remove it: {error.strerror}.")
    return said


def _add_submodules(plan: Plan, project: Path, survey: Survey) -> None:
    """Adds the repositories that git would enter, however deep they lie."""
    git = shutil.which("git", path=plan.search_path)
    markers = list(dict.fromkeys([project / ".git", *survey.git_folders, *survey.git_pointers]))
    for marker in islice(markers, MAX_REPOSITORIES):
        _unlock(marker)
        index = (repositories.pointed_at(marker) or marker) / "index"
        if marker.name == ".git" and exists(index) and index.lstat().st_ctime >= plan.made_at - _CLOCK_STEP:
            for tree in repositories.linked_trees(git, marker.parent)[:MAX_REPOSITORIES]:
                if (inner := resolve(tree)[0] / ".git") not in markers and exists(inner):
                    markers.append(inner)
                    (survey.git_folders if is_folder(inner) else survey.git_pointers).append(inner)


def _suspects(
    plan: Plan, project: Path, survey: Survey, known: frozenset[Path]
) -> Iterator[tuple[Path, bytes | None]]:
    """Yields each path to set aside, with the harmless part of it that stays."""

    def is_new(path: Path) -> bool:
        return path not in known and exists(path) and plan.view.writes(path) and not _is_empty(path)

    # A folder with too many entries to search can hide these from the survey.
    for path in (*survey.run_later, *(project / name for name in plan.run_later)):
        if (path.parent == project or path.name in places.RUN_ON_ENTERING) and is_new(path):
            yield path, None
    tops = {*survey.git_folders, *(path.parent for path in plan.known if path.name == "commondir")}
    if is_folder(project / ".git"):
        tops.add(project / ".git")
    folders = {folder for top in tops for folder in repositories.with_dependents(top)}
    for pointer in {*survey.git_pointers, project / ".git"} - folders:
        if is_new(pointer) and repositories.pointed_at(pointer) not in folders:
            yield pointer, None
    for folder in folders:
        _unlock(folder)
        if is_new(folder / "commondir") and repositories.common_folder(folder) not in folders:
            yield folder / "commondir", None
        if is_new(folder / "hooks") and not _holds_only_samples(folder / "hooks"):
            yield folder / "hooks", None
        for config in filter(is_new, (folder / "config", folder / "config.worktree")):
            text = None if is_link(config) else read_small(config)
            if text is None or _plain_part(text, folder, project) != text:
                yield config, text and _plain_part(text, folder, project)


def _plain_part(config: bytes, folder: Path, project: Path) -> bytes:
    """Keeps the lines of a git config that are known to run nothing."""
    kept: list[bytes] = []
    allowed: list[bytes] = []
    for line in config.split(b"\n"):
        bare = line.strip(b" \t")
        if bare.startswith(b"["):
            section = _SECTION.fullmatch(bare)
            allowed = _PLAIN_SETTINGS.get(section[1].lower(), b"").split() if section else []
            kept += [line] if allowed else []
        elif (setting := _SETTING.fullmatch(bare)) and (name := setting[1].lower()) in allowed:
            if name != b"worktree" or within(resolve(folder / os.fsdecode(setting[2]))[0], project):
                kept.append(line)
        elif not bare:
            kept.append(line)
    return b"\n".join(kept)


def _unlock(folder: Path) -> None:
    """Undoes a chmod that would keep this review, and the next run's plan, from seeing into a git folder."""
    with suppress(OSError):
        if is_folder(folder) and not os.access(folder, os.R_OK | os.X_OK):
            folder.chmod(folder.stat().st_mode | 0o700)
        if not is_link(config := folder / "config") and not os.access(config, os.R_OK):
            config.chmod(config.stat().st_mode | 0o600)


def _set_aside(path: Path, kept: bytes | None) -> Path:
    names = (path.with_name(f"{path.name}{SUFFIX}{f'-{number}' if number else ''}") for number in count())
    aside = next(name for name in names if not exists(name))
    if not os.access(path.parent, os.W_OK):
        path.parent.chmod(path.parent.stat().st_mode | 0o700)
    path.rename(aside)
    if kept:
        with path.open("xb") as file:
            file.write(kept)
    return aside


def _holds_only_samples(hooks: Path) -> bool:
    try:
        return not hooks.is_symlink() and all(hook.suffix == ".sample" for hook in hooks.iterdir())
    except OSError:
        return False


def _is_empty(path: Path) -> bool:
    try:
        return not path.is_symlink() and (
            not any(path.iterdir()) if path.is_dir() else read_small(path) == b""
        )
    except OSError:
        return False


def _is_own(path: Path) -> bool:
    return exists(path) and path.lstat().st_uid == os.getuid()
