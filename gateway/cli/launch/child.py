"""Runs a command as a child process that behaves as if its caller had started it directly."""

import resource
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from gateway.util.terminal import in_foreground

GRACE = 10  # seconds between SIGTERM and SIGKILL, once the time is up
_FORWARDED = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGUSR1, signal.SIGUSR2)
_FROM_KEYBOARD = (signal.SIGINT, signal.SIGQUIT)
_ASKS_TO_STOP = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


@dataclass(frozen=True)
class Exit:
    code: int  # as a shell gives it: 128 and the signal's number, if a signal ended the command
    peak_memory_bytes: int
    cancelled: bool
    timed_out: bool


class Child(Protocol):
    """The part of `subprocess.Popen` that a confined command has too."""

    def send_signal(self, number: int, /) -> None: ...

    def wait(self, timeout: float | None = None) -> int: ...


Start = Callable[[Sequence[str], Mapping[str, str]], Child]


def start_unconfined(command: Sequence[str], environment: Mapping[str, str]) -> Child:
    return subprocess.Popen(command, env=environment, close_fds=False)


def run_child(
    command: Sequence[str],
    environment: Mapping[str, str],
    timeout: float | None,
    start: Start = start_unconfined,
) -> Exit:
    """Raises OSError if the command cannot be started. SIGINT is ignored from its end on."""
    child: Child | None = None
    received: list[int] = []

    def forward(number: int, _frame: object) -> None:
        received.append(number)
        # The terminal sends Ctrl-C to the child too, and many agents quit on a second one.
        if child and not (number in _FROM_KEYBOARD and in_foreground()):
            child.send_signal(number)

    # What the caller ignores, as under nohup, the child must inherit as ignored.
    handled = [number for number in _FORWARDED if signal.getsignal(number) != signal.SIG_IGN]
    previous = {number: signal.signal(number, forward) for number in handled}
    try:
        started = start(command, environment)
        child, too_early = started, list(received)
        for number in too_early:
            child.send_signal(number)
        timed_out = _wait(child, timeout)
    finally:
        for number, handler in previous.items():
            # People leave an agent with Ctrl-C, and one too many must not keep its run open.
            signal.signal(number, signal.SIG_IGN if number == signal.SIGINT else handler)
    status = child.wait()
    code = status if status >= 0 else 128 - status
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    cancelled = code != 0 and any(number in _ASKS_TO_STOP for number in received)
    return Exit(code, peak, cancelled, timed_out)


def _wait(child: Child, timeout: float | None) -> bool:
    """True if the child had to be stopped."""
    try:
        child.wait(timeout)
        return False
    except subprocess.TimeoutExpired:
        child.send_signal(signal.SIGTERM)
    try:
        child.wait(GRACE)
    except subprocess.TimeoutExpired:
        child.send_signal(signal.SIGKILL)
        child.wait()
    return True
