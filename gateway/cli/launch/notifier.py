"""Shows the user a notice while their tool runs, without disturbing what the tool has drawn.

A line is printed only while the terminal is in its ordinary mode. Under a full-screen tool the notice goes
around the terminal where it can: to the desktop, and to tmux's status line. An escape sequence is the last
resort. It draws nothing, but it could land inside one of the tool's own, so it waits for the tool to rest.

A tool that pauses in the middle of one of its own sequences could still be disturbed, and outside Linux there
is no telling when a tool is writing. tmux passes a terminal's notification on only with `allow-passthrough`.
The desktop notification on macOS, by `osascript`, has not been tested.
"""

import html
import os
import select
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from gateway.cli.common.output import printable
from gateway.cli.launch.project import AgentsReach
from gateway.util.terminal import is_raw

MAX_TEXT = 700  # characters, which is room for a whole sentence
REST_SECONDS = 0.04  # for which the tool must have written nothing
MAX_RESTS_AWAITED = 250
TMUX_MILLISECONDS = "5000"
_APPLE_SCRIPT = ("on run a", "display notification (item 2 of a) with title (item 1 of a)", "end run")


def inert(text: str) -> str:
    """Text that is partly an agent's, with nothing that steers a terminal or passes for a link."""
    shown = printable(text[: MAX_TEXT + 1]).replace("://", "[:]//")
    return shown if len(shown) <= MAX_TEXT else f"{shown[:MAX_TEXT]}..."


class Notifier:
    def __init__(self, reach: AgentsReach, environment: Mapping[str, str], ended: threading.Event) -> None:
        self._reach = reach
        self._environment = environment
        self._ended = ended
        try:
            self._terminal: int | None = os.open(os.ctermid(), os.O_WRONLY | os.O_NOCTTY)
        except OSError:
            self._terminal = None

    def is_full_screen(self) -> bool:
        terminal = self._terminal if self._terminal is not None else 2
        return is_raw(terminal) or (os.isatty(terminal) and self._tmux("-p", "#{alternate_on}") == "1\n")

    def line(self, title: str, text: str, link: str) -> None:
        with suppress(OSError):
            os.write(2, f"gateway: {title}: {inert(text)} {printable(link)}\n".encode())

    def on_desktop(self, title: str, text: str, link: str) -> bool:
        """Gives whether a desktop took the notice."""
        title, body = f"Gateway: {title}", f"{inert(text)}\n{printable(link)}"
        if sys.platform == "darwin":
            script = (word for line in _APPLE_SCRIPT for word in ("-e", line))
            return self._reach.output_of("osascript", *script, title, body) is not None
        # The body is read as markup, after its backslashes are read as escapes.
        body = html.escape(body, quote=False).replace("\\", "\\\\")
        return self._reach.output_of("notify-send", "--app-name=gateway", "--", title, body) is not None

    def around_tool(self, title: str, text: str, link: str) -> None:
        """Shows a notice while a full-screen tool has the terminal."""
        message = f"{inert(text)} {printable(link)}"
        # tmux would expand #{...} and %d, and run #(...).
        literal = f"gateway: {title}: {message}".replace("#", "##").replace("%", "%%")
        in_tmux = self._terminal is not None and self._tmux("-d", TMUX_MILLISECONDS, literal) is not None
        is_remote = "SSH_CONNECTION" in self._environment  # then the desktop here is not the user's
        if self._terminal is None or (not is_remote and self.on_desktop(title, text, link)):
            return
        sequence = self._sequence(f"Gateway: {title}", message.replace(";", ","))
        if in_tmux:
            sequence = "\x1bPtmux;" + sequence.replace("\x1b", "\x1b\x1b") + "\x1b\\"
        # A tool that animates may not rest for long, and the next notice must not wait for that.
        threading.Thread(target=self._write_at_rest, args=(self._terminal, sequence), daemon=True).start()

    def _write_at_rest(self, terminal: int, sequence: str) -> None:
        """If no rest comes, it rings only the bell, which every terminal knows and which moves nothing."""
        text = f"{sequence}\a" if self._await_rest(terminal) else "\a"
        if not self._ended.is_set():
            with suppress(OSError):
                # One write, which the tool's cannot interrupt.
                os.write(terminal, text.encode("ascii", "backslashreplace"))

    def _sequence(self, title: str, message: str) -> str:
        """The notification that this terminal is known to show. Others ignore it."""
        environment = self._environment
        term = environment.get("TERM", "")
        if "KITTY_WINDOW_ID" in environment or "kitty" in term:
            return f"\x1b]99;;{title}: {message}\x1b\\"
        if (
            "VTE_VERSION" in environment
            or "KONSOLE_VERSION" in environment
            or term.startswith(("foot", "rxvt"))
        ):
            return f"\x1b]777;notify;{title};{message}\x1b\\"
        return f"\x1b]9;{title}: {message}\x1b\\"

    def _tmux(self, *arguments: str) -> str | None:
        pane = self._environment.get("TMUX_PANE")
        if not (pane and self._environment.get("TMUX")):
            return None
        return self._reach.output_of("tmux", "display-message", "-t", pane, *arguments)

    def _await_rest(self, terminal: int) -> bool:
        """Waits until the tool has stopped writing and the terminal has room. False if that never comes."""
        for _ in range(MAX_RESTS_AWAITED):
            before = _bytes_written_by_children()
            if self._ended.wait(REST_SECONDS):
                return False
            has_room = bool(select.select([], [terminal], [], 0)[1])
            if has_room and before is not None and before == _bytes_written_by_children():
                return True
        return False


def _bytes_written_by_children() -> int | None:
    """Counts what this process's descendants have written. None while one that has the terminal is busy.

    Only Linux tells. Elsewhere the count is always zero.
    """
    total, waiting = 0, [str(os.getpid())]
    while waiting:
        process = Path("/proc", waiting.pop())
        with suppress(OSError, IndexError, ValueError):
            for children in process.glob("task/*/children"):
                waiting += children.read_text().split()
            if process.name != str(os.getpid()) and str((process / "fd/1").readlink()).startswith("/dev/"):
                if (process / "stat").read_text().rpartition(")")[2].split()[0] == "R":
                    return None
                total += int((process / "io").read_text().split()[3])
    return total
