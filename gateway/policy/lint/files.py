"""Files that hold rules, but are not where or what the gateway loads."""

import itertools
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gateway.config.documents import MAX_DOCUMENT_BYTES, read_text
from gateway.policy.lint.issue import Issue, quoted
from gateway.policy.loading import CASES_FOLDER, RULE_FILE_ENDINGS

MAX_ENTRIES = 2000
_USUAL_FOLDERS = ("policies", "rules")
# Backups, samples, texts about rules, and files that someone has switched off.
_SET_ASIDE = re.compile(
    r"(?:~|#|\.(?:bak|backup|disabled|dist|dpkg-\w+|example|md|off|old|orig|rpm\w+|rst|sample|swp|tmp))$",
    re.IGNORECASE,
)
_RULES_KEY = re.compile(r"""(?:^|[{,])[ \t]*["']?rules["']?[ \t]*:|^\[\[rules\]\]""", re.MULTILINE)


def unloaded_files(folder: Path) -> Iterator[tuple[Path, int, Issue]]:
    """Each file under the rules' folder that has rules and is not loaded, with the line where they start."""
    for path in itertools.islice(_entries(folder), MAX_ENTRIES):
        has_ending = path.suffix.lower() in RULE_FILE_ENDINGS
        if (has_ending and path.parent == folder) or not (line := _line_of_rules(path)):
            continue
        name = path.name if has_ending else re.sub(r"(?i)(\.ya?ml.*|\.[^.]*)?$", "", path.name) + ".yaml"
        if path.parent == folder:
            cause, fix = "its name does not end in .yaml or .yml", f"Rename it to {quoted(name)}."
        else:
            cause = "it is in a subfolder"
            fix = (
                f"Move it to {quoted(f'{folder.name}/{name}')}. To keep it aside, start its name with a dot."
            )
        yield path, line, Issue(f"the rules in this file are not in force, since {cause}", fix)


def unnamed_folder(config: Path) -> Issue | None:
    """Gives an issue if a folder of rules lies beside a config that has no `policies`."""
    for name in _USUAL_FOLDERS:
        if any(map(_line_of_rules, itertools.islice(_entries(config.parent / name), MAX_ENTRIES))):
            cause = f"the rules in {quoted(f'{name}/')} are not in force, since the config names no folder"
            return Issue(cause, f"Add `policies: ./{name}`.")
    return None


def _entries(folder: Path) -> Iterator[Path]:
    """Files and folders, the nearest first. Hidden ones are left out, as the loader leaves them out."""
    waiting, seen = deque([folder]), set()
    while waiting:
        current = waiting.popleft()
        with suppress(OSError):
            if (real := current.resolve()) in seen:
                continue
            seen.add(real)
            for path in sorted(current.iterdir()):
                if not (
                    path.name.startswith(".") or _SET_ASIDE.search(path.name) or path == folder / CASES_FOLDER
                ):
                    yield path
                    if path.is_dir():
                        waiting.append(path)


def _line_of_rules(path: Path) -> int | None:
    try:
        text = read_text(path, MAX_DOCUMENT_BYTES) if path.is_file() else ""
    except (OSError, ValueError):
        return None
    found = _RULES_KEY.search(text)
    return text.count("\n", 0, found.start()) + 1 if found and "name" in text else None
