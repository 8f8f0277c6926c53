"""The limit on a process's open files, which is usually too low for a server."""

import resource
from contextlib import suppress


def raise_open_file_limit(wanted: int) -> int:
    """Raises the soft limit to `wanted`, as far as the system allows. Gives the limit that it asked for."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    possible = wanted if hard == resource.RLIM_INFINITY else min(hard, wanted)
    if 0 <= soft < possible:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (possible, hard))
    return possible
