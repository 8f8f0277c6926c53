"""Sets up the interpreter for serving, and keeps the process small."""

import ctypes
import gc
import sys
from collections.abc import Awaitable, Callable

from gateway.app.jobs import Jobs

# Python's 700 is fewer than the open requests hold, so they would be searched for cycles again and again.
YOUNG_OBJECTS = 10_000
# After each system call, the event loop waits this long for a busy thread. Python's own is 5 ms.
THREAD_SWITCH_SECONDS = 0.0005
TRIM_SECONDS = 5.0
# With glibc's own thresholds, the buffer of each large read may be given back and faulted in again.
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # from malloc.h
MALLOC_OPTIONS = {M_MMAP_THRESHOLD: 2 * 1024**2, M_TRIM_THRESHOLD: 8 * 1024**2}


def share_one_heap() -> None:
    """Call it before any thread starts. glibc gives each a heap of its own, whose end is never trimmed."""
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.mallopt(M_ARENA_MAX, 1)


def tune_for_serving(jobs: Jobs, *releases: Callable[[], Awaitable[None]]) -> None:
    """Call it once the gateway is built. Each of `releases` frees what is kept only to be used again."""
    # What exists now lasts as long as the process, so the collector need not look at it again.
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
    sys.setswitchinterval(THREAD_SWITCH_SECONDS)

    # glibc keeps freed memory for reuse, so one burst of large bodies would set the process's size for good.
    libc = ctypes.CDLL(None)
    if malloc_trim := getattr(libc, "malloc_trim", None):
        for option, size in MALLOC_OPTIONS.items():
            libc.mallopt(option, size)

        async def return_free_memory() -> None:
            for release in releases:
                await release()
            malloc_trim(ctypes.c_size_t(0))

        jobs.every(TRIM_SECONDS, "return free memory", return_free_memory)
