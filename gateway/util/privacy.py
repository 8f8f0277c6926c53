"""Hides a process that holds keys from an agent that runs as the same user.

That takes effect once Python has loaded the command. It does not cover the shell that started it, or a
secret's command while that runs.
"""

import ctypes
import sys

_PR_SET_DUMPABLE = 4


def hide_from_own_user() -> None:
    """Makes this process non-dumpable on Linux, and does nothing elsewhere.

    Only root can then read its environment or memory, and it leaves no core file. A program that it starts is
    not affected.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_DUMPABLE, 0, 0, 0, 0)
