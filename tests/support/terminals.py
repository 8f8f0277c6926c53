"""Interactive shells on a machine of their own, which has loopback only, a new home and every port free."""

import contextlib
import fcntl
import os
import pty
import re
import select
import shlex
import struct
import subprocess
import termios
import time

from tests.support.gateway import COMMAND, clean_environment

PROMPT = "<prompt>"
PATIENCE = 90  # seconds, for any one output
KEYS = {"Enter": "\n", "Ctrl-C": "\x03"}
_FAILURE = re.compile(r"<exit (\d+)>")
# Colours, and what the shell says of its background jobs.
_NOISE = re.compile(r"\x1b\[[\d;?]*[A-Za-z]|\r|(?:^|(?<=>))\[\d+\][-+ ].*\n", re.MULTILINE)


class Machine:
    """Closing it ends every process that was started in it."""

    def __init__(self, folder):
        self.home, self.programs = folder / "home", folder / "bin"
        self.home.mkdir()
        self.programs.mkdir()
        self.install("gateway", f'exec {shlex.join(COMMAND)} "$@"')
        self._stack = contextlib.ExitStack()
        namespaces = ["--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
        first_process = ["sh", "-c", "/usr/sbin/ip link set lo up && echo ready && read until_closed"]
        self._holder = self._stack.enter_context(
            subprocess.Popen(
                ["unshare", *namespaces, *first_process], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
        )
        assert self._holder.stdout.readline() == b"ready\n"

    def install(self, name, script):
        path = self.programs / name
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)

    def open_terminal(self, folder, **variables):
        ours, theirs = pty.openpty()
        self._stack.callback(os.close, ours)
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 50, 160, 0, 0))
        modes = termios.tcgetattr(theirs)
        modes[3] &= ~termios.ECHO
        termios.tcsetattr(theirs, termios.TCSANOW, modes)
        files = {"user": "user", "net": "net", "mount": "mnt", "pid": "pid_for_children"}
        enter = [f"--{kind}=/proc/{self._holder.pid}/ns/{file}" for kind, file in files.items()]
        # A test runner in the background ignores SIGINT, and its children would inherit that.
        shell = ["env", "--default-signal", "-C", folder, f"PS1={PROMPT}", "PS2=", "setsid", "--ctty", "bash"]
        environment = clean_environment(
            HOME=str(self.home), PATH=f"{self.programs}:/usr/bin:/bin", LANG="C.UTF-8", TERM="xterm"
        )
        process = subprocess.Popen(
            ["nsenter", "--preserve-credentials", *enter, *shell, "--norc", "--noediting", "+o", "history"],
            env=environment | variables,
            **dict.fromkeys(("stdin", "stdout", "stderr"), theirs),
        )
        os.close(theirs)
        self._stack.callback(process.wait)
        self._stack.callback(self._holder.stdin.close)
        terminal = Terminal(ours)
        terminal.finish()
        terminal.run("""export -n PS1 PS2; trap 'echo "<exit $?>"' ERR""")
        terminal.finish()
        return terminal

    def close(self):
        self._stack.close()


class Terminal:
    def __init__(self, descriptor):
        self._descriptor, self._received = descriptor, b""

    def run(self, commands):
        """Types the commands as one group, so that the prompt comes back only after the last."""
        self._received = b""
        os.write(self._descriptor, f"{{\n{commands}\n}}\n".encode())

    def press(self, key):
        self._received = b""
        os.write(self._descriptor, KEYS.get(key, key).encode())

    @property
    def output(self):
        """What has been printed since the last input."""
        text = _NOISE.sub("", self._received.decode(errors="replace"))
        return _FAILURE.sub("", text).replace(PROMPT, "")

    def wait_for(self, is_expected):
        """Reads until the output is as expected, and fails if the commands end before that."""
        self._read_until(lambda: is_expected(self.output) or self._is_at_prompt())
        assert is_expected(self.output), f"The terminal shows:\n{self.output}"

    def finish(self):
        """Waits for the prompt, and gives the exit code of each command that failed."""
        self._read_until(self._is_at_prompt)
        return [int(code) for code in _FAILURE.findall(self._received.decode(errors="replace"))]

    def _is_at_prompt(self):
        return PROMPT.encode() in self._received

    def _read_until(self, is_done):
        deadline = time.monotonic() + PATIENCE
        while not is_done():
            readable, _, _ = select.select([self._descriptor], [], [], max(0, deadline - time.monotonic()))
            assert readable, f"Nothing more came after:\n{self.output}"
            self._received += os.read(self._descriptor, 65536)
