"""A sandbox on Linux: bubblewrap makes the namespaces, and an idle process holds them for the command."""

import json
import os
import shutil
import signal
import socket
import stat
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from gateway.errors import StartupError
from gateway.sandbox import keeper, seccomp
from gateway.sandbox.covers import SOURCES
from gateway.sandbox.plan import Plan
from gateway.sandbox.review import review
from gateway.sandbox.stand_ins import StandIns
from gateway.sandbox.supervisor import Supervisor

ISOLATION = (
    *("--unshare-user", "--unshare-pid", "--unshare-net", "--unshare-ipc", "--unshare-uts"),
    *("--die-with-parent", "--new-session", "--cap-drop", "ALL"),
    # The capability gives no power here. A command that lacks it cannot reach the holder's root folder.
    *("--cap-add", "CAP_WAKE_ALARM", "--as-pid-1"),
)
# The shell is process 1, and reaps orphans while it waits. The sandbox ends with `cat`, so `pkill` must not.
_HOLDER = ("/bin/sh", "-c", "trap '' HUP INT TERM; cat; exit")
_SETTLING_TIME = 10  # seconds for the killed processes to be gone


class ConfinedProcess:
    """The command, with the part of `subprocess.Popen` that a launcher needs."""

    def __init__(self, keeper_pid: int, lifeline: socket.socket) -> None:
        self._keeper_pid = keeper_pid
        self._lifeline = lifeline
        self.pidfd: int | None = None  # of the command
        self.returncode: int | None = None  # as a shell gives it: 128 and the number of a fatal signal

    def send_signal(self, number: int) -> None:
        if self.pidfd is not None:
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(self.pidfd, number)

    def terminate(self) -> None:
        self.send_signal(signal.SIGTERM)

    def wait(self, timeout: float | None = None) -> int:
        """Returns once the command, and all that it started, have gone."""
        if self.returncode is None:
            if not keeper.wait_for_end(self._lifeline.fileno(), timeout):
                raise subprocess.TimeoutExpired("the confined command", timeout or 0)
            with self._lifeline, suppress(OSError):
                self._lifeline.recv(1)
                self._lifeline.send(b".")
            code = os.waitstatus_to_exitcode(os.waitpid(self._keeper_pid, 0)[1])
            self.returncode = code if code >= 0 else 128 - code
            command, self.pidfd = self.pidfd, None
            if command is not None:
                os.close(command)
        return self.returncode


class Sandbox:
    """Namespaces that are laid out by a plan, for one command. Raises StartupError if they cannot be made.

    Make it in a thread that outlives it, because bubblewrap ends with the thread that started it.
    With `may_connect` it has the host's network, and that function judges the address of each `connect`.
    """

    pid: int  # of a process inside, for /proc/PID/ns/net

    def __init__(self, plan: Plan, may_connect: Callable[[bytes], bool] | None = None) -> None:
        self._plan = plan
        self._may_connect = may_connect
        self._stand_ins = StandIns()
        self._undo = ExitStack()
        self._process: ConfinedProcess | None = None
        self._used = False
        self.notes: list[str] = []  # for the user, once it is closed
        try:
            self._undo.callback(self._tidy)
            self._stand_ins.hold(plan.stand_ins)
            self._make_namespaces()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends whatever still runs inside, and tidies the project."""
        self._undo.close()

    def _tidy(self) -> None:
        try:
            self.notes += review(self._plan, self._stand_ins.lost()) if self._used else []
        finally:
            self._stand_ins.release()

    def _make_namespaces(self) -> None:
        bubblewrap = shutil.which("bwrap", path=self._plan.search_path)
        if bubblewrap is None:
            raise StartupError("The sandbox needs `bwrap`, in a folder that the command cannot write to.")
        with ExitStack() as stack:
            passed: list[int] = []

            def in_memory(text: bytes) -> str:
                file = stack.enter_context(os.fdopen(os.memfd_create("sandbox"), "w+b"))
                file.write(text)
                file.seek(0)
                passed.append(file.fileno())
                return str(file.fileno())

            facts = in_memory(b"")
            isolation = [each for each in ISOLATION if not (self._may_connect and each == "--unshare-net")]
            options = [*isolation, "--info-fd", facts, "--setenv", "PATH", self._plan.search_path]
            for option in _layout(self._plan):
                options += (in_memory(word) if isinstance(word, bytes) else str(word) for word in option)
            arguments = in_memory(b"".join(os.fsencode(word) + b"\0" for word in options))
            pipe = subprocess.PIPE
            started = subprocess.Popen(
                [bubblewrap, "--args", arguments, *_HOLDER],
                bufsize=0,
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                cwd="/",
                env={},  # it runs outside, where a variable such as LD_PRELOAD must not reach it
                pass_fds=passed,
                start_new_session=True,
            )
            self._undo.enter_context(started)
            self._undo.callback(started.kill)
            assert started.stdin and started.stdout and started.stderr
            # The holder echoes a byte once bubblewrap has finished.
            with suppress(BrokenPipeError):
                started.stdin.write(b".")
            if not started.stdout.read(1):
                said = started.stderr.read(2000).decode(errors="replace").strip()
                raise StartupError(f"The sandbox could not be made: {said}")
            init = json.loads(os.pread(int(facts), 4096, 0))["child-pid"]
        self._init = os.pidfd_open(init)
        self._undo.callback(os.close, self._init)
        self._undo.callback(self._end_processes)
        self.pid = init

    def _end_processes(self) -> None:
        with suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._init, signal.SIGKILL)
        if self._process:
            self._process.wait()
        keeper.wait_for_end(self._init, _SETTLING_TIME)

    def start(
        self,
        command: Sequence[str],
        environment: Mapping[str, str],
        stdio: tuple[int, int, int] | None = None,
        last_step: Callable[[], object] | None = None,
    ) -> ConfinedProcess:
        """Starts the command, which inherits no descriptor but its standard three.

        With `stdio` it gets those in a session of its own, and otherwise this process's and its terminal.
        Raises OSError if the command cannot be run, and StartupError if it cannot be confined.
        """
        for descriptor in stdio or (0, 1, 2):
            if stat.S_ISDIR(os.fstat(descriptor).st_mode):
                raise StartupError("A folder as standard input or output would lead out of the sandbox.")
        self._used = True
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        lifeline, held = socket.socketpair()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        try:
            launch = keeper.Launch(
                plan=self._plan,
                holder=self.pid,
                init=self._init,
                command=command,
                environment=environment,
                stdio=stdio,
                report=theirs.fileno(),
                lifeline=lifeline.fileno(),
                signal_mask=set(mask),
                kept=tuple(self._stand_ins.held.values()),
                tidy=self._tidy,
                last_step=last_step,
                has_own_network=self._may_connect is None,
            )
            pid = os.fork()
            if pid == 0:
                keeper.keep(launch)
            self._process = process = ConfinedProcess(pid, held)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            theirs.close()
            lifeline.close()
        with ours:
            message, handed, _, _ = socket.recv_fds(ours, 1024, 4)
            if message == keeper.CONFINED:
                for descriptor in handed:
                    os.set_inheritable(descriptor, False)
                process.pidfd = handed[0]
                Supervisor(handed[1], handed[2], handed[3], self._may_connect)
                if not (message := ours.recv(1024)):
                    return process
        process.wait()
        number, _, text = message[1:].decode(errors="replace").partition(" ")
        if message.startswith(keeper.NOT_STARTED):
            raise OSError(int(number), os.strerror(int(number)))
        raise StartupError(f"The sandbox could not be entered: {text or 'its keeper was killed'}")


def _layout(plan: Plan) -> Iterator[tuple[str | Path | bytes, ...]]:
    """Yields bubblewrap's options. Bytes stand for a descriptor from which it reads them."""
    yield "--seccomp", seccomp.for_holders()
    yield "--proc", "/proc"
    # The machine's root may change the kernel's settings even without a capability.
    if os.access("/proc/sys/kernel/core_pattern", os.W_OK):
        yield "--ro-bind", "/proc/sys", "/proc/sys"
    yield "--dev", "/dev"
    with suppress(OSError, StopIteration):  # so that the terminal has a name inside
        yield "--dev-bind", os.ttyname(next(filter(os.isatty, (0, 1, 2)))), "/dev/console"
    for path, mount in plan.view.in_order():
        if path == Path("/"):
            continue
        source = mount.source or path
        yield {
            "read": ("--ro-bind", source, path),
            "write": ("--bind", source, path),
            "cache": ("--bind", source, path),
            "link": ("--symlink", source, path),
            "empty": ("--perms", "1777" if path.name == "tmp" else "0700", "--tmpfs", path),
            "text": (
                "--perms",
                "0500" if mount.text[:2] == b"#!" else "0600",
                "--ro-bind-data",
                mount.text,
                path,
            ),
        }[mount.kind]
    yield "--tmpfs", SOURCES
    for path in (*plan.frozen, Path("/")):
        yield "--remount-ro", path
