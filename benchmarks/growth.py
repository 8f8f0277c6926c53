"""Whether work grows in proportion to its input, by processor time, which other programs hardly disturb."""

import gc
import signal
import time
from collections.abc import Callable

WORST_RATIO = 20  # for ten times the input
ATTEMPTS = 6

Work = Callable[[], object]


class OutOfTime(BaseException):
    pass


def seconds(work: Work, *, limit: float, at_least: float = 0) -> float:
    """The processor time of one call, repeated for `at_least` seconds. Raises OutOfTime past the limit."""

    def interrupt(*_: object) -> None:
        raise OutOfTime

    signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, limit)
    gc.disable()  # a collection costs what the benchmark holds, not what the work does
    try:
        calls, began = 0, time.thread_time()
        while not calls or time.thread_time() - began < at_least:
            work()
            calls += 1
        return (time.thread_time() - began) / calls
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        gc.enable()


def growth(small: Work, large: Work, *, limit: float) -> tuple[float, float]:
    """The seconds of the large work, and their ratio to those of the small. A bad ratio is measured again."""
    # The first call may pay for imports and caches, which would make any ratio look good.
    few, many = seconds(small, limit=limit), float("inf")
    for _ in range(ATTEMPTS):
        few = min(few, seconds(small, limit=limit, at_least=0.001))
        many = min(many, seconds(large, limit=limit, at_least=0.001))
        if many / few <= WORST_RATIO * 0.7:
            break
    return many, many / few
