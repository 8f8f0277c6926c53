"""Sets up the interpreter for serving, and keeps the process small."""

import ctypes
import gc
import sys

from gateway.app.jobs import Jobs

# Python's 700 is fewer than the open requests hold, so they would be searched for cycles again and again.
YOUNG_OBJECTS = 10_000
# After each system call, the event loop waits this long for a busy thread. Python's own is 5 ms.
THREAD_SWITCH_SECONDS = 0.0005
TRIM_SECONDS = 5.0


def tune_for_serving(jobs: Jobs) -> None:
    """Call it once the gateway is built."""
    # What exists now lasts as long as the process, so the collector need not look at it again.
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
    sys.setswitchinterval(THREAD_SWITCH_SECONDS)

    # glibc keeps freed memory for reuse, so one burst of large bodies would set the process's size for good.
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):

        async def return_free_memory() -> None:
            malloc_trim(ctypes.c_size_t(0))

        jobs.every(TRIM_SECONDS, "return free memory", return_free_memory)
