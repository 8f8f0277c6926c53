"""What a caller asks of a sandbox."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Wishes:
    """What a caller asks for beyond the defaults. Every path is absolute.

    A path in `read` or `write` is exempt from the defaults that would hide or protect that very path. Nothing
    is exempt from `hide`, `private` and `protect`.
    """

    project: Path | None  # writable, and the working folder
    command: Sequence[str] = ()  # its program and its script are shown
    read: tuple[Path, ...] = ()
    write: tuple[Path, ...] = ()
    hide: tuple[Path, ...] = ()
    private: tuple[Path, ...] = ()  # hidden, and cannot be made if it is missing
    protect: tuple[Path, ...] = ()  # read-only, and cannot be made if it is missing
    keeps_caches: bool = True  # False: the usual caches end with the sandbox
    # By their place inside: writable folders of the sandbox's own, which last from run to run.
    folders: Mapping[Path, Path] = field(default_factory=dict)
    run_later: tuple[str, ...] = ()  # further names at the project's top that a program outside obeys
    files: Mapping[Path, bytes] = field(default_factory=dict)  # read-only, over whatever is there
