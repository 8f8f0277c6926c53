"""The covers that keep what runs later, outside the sandbox, from being written.

Inside, git can commit, branch, merge, rebase, stash and add worktrees. What writes its config fails, so a new
branch has no upstream, and `git branch -m` renames the branch and then reports an error. Commits are not
signed. A folder that holds a covered path cannot be renamed or removed.
"""

import os
from contextlib import suppress
from pathlib import Path

from gateway.sandbox import places, repositories
from gateway.sandbox.draft import Draft
from gateway.sandbox.view import Cover, exists, resolve


def protect_what_runs_later(draft: Draft) -> None:
    survey = draft.survey
    held = [draft.project / name for name in places.HELD] if draft.project else []
    named = filter(exists, (draft.folder / name for name in draft.wishes.run_later))
    for path in (*held, *named, *survey.run_later, *survey.git_pointers):
        draft.protect(path)
    for name in places.RUN_AT_LOGIN:
        if exists(draft.home / name) or draft.view.writes(draft.home):
            draft.protect(draft.home / name, b"" if name in places.SHELL_START_UP else None)
    owners = {pointer.parent: repositories.pointed_at(pointer) for pointer in survey.git_pointers}
    tops = {*survey.git_folders, *draft.elsewhere.git_folders, *owners.values()}
    tops.add(draft.repository.folder if draft.repository else None)
    for folder in {each for top in tops if top for each in repositories.with_dependents(top)}:
        if draft.view.writes(folder) and exists(folder):
            trees = [tree for tree, own in owners.items() if own and folder in (own, own.parent.parent)]
            _protect_repository(draft, folder, [folder.parent, *trees] if folder.name == ".git" else trees)
    for path in draft.wishes.protect:
        draft.cover(path, Cover("protect"), hold=True)


def _protect_repository(draft: Draft, folder: Path, trees: list[Path]) -> None:
    """Protects one git folder, and the hooks that its config names in its working trees."""
    # Git takes its config and hooks from the folder that `commondir` names, and fails if that file is empty.
    draft.protect(folder / "commondir", b"./\n")
    configs = [folder / "config.worktree"]
    if repositories.common_folder(folder) == folder:
        configs.append(folder / "config")
        draft.protect(folder / "hooks")
    elif exists(folder / "gitdir"):
        draft.protect(folder / "gitdir")
    named = repositories.named_files(draft.git, configs, draft.home)
    for config in named.configs:
        draft.protect(config, b"")
        if draft.view.shows(resolve(config)[0]):  # an agent may have named any file
            draft.show_without_passwords(config)
    hooks = {tree / path for tree in trees for path in (*named.hooks, *draft.hook_folders)}
    for path in hooks:
        if resolve(path)[0] not in trees:
            draft.protect(path)
    # A hook is often a link to a script in the working tree.
    for path in (folder / "hooks", *hooks):
        with suppress(OSError), os.scandir(path) as entries:
            for entry in entries:
                if entry.is_symlink():
                    draft.protect(Path(entry.path))
