"""What can be told about a terminal that another program may be drawing on."""

import os
import termios
from pathlib import Path

_LOCAL_MODES = 3  # the place in a terminal's attributes


def is_raw(terminal: int) -> bool:
    """Whether a program reads the terminal key by key, as full-screen tools and a shell's prompt do."""
    try:
        return not termios.tcgetattr(terminal)[_LOCAL_MODES] & termios.ICANON
    except termios.error:
        return False


def in_foreground() -> bool:
    """Whether this process's group has the terminal."""
    try:
        with Path(os.ctermid()).open("rb", buffering=0) as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
