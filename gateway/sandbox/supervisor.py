"""Answers the two system calls that a filter cannot judge by their numbers alone.

`connect` is done here, on the caller's own socket, from one copy of the address. Letting the kernel carry on
after a check would let another thread change the address or the socket in between. A Unix socket that has a
path is connected only if it was made in the sandbox's network namespace, or lies in a folder that only the
sandbox has, such as its /tmp. The second serves a nested sandbox, which has a network of its own.

`kill(0, ...)` is sent only to those members of the process group that are in the sandbox.
"""

import ctypes
import errno
import fcntl
import os
import re
import select
import signal
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from gateway.sandbox import kernel, seccomp
from gateway.util.terminal import in_foreground

MAX_THREADS = 64  # one waits in each connect that blocks; further calls queue in the kernel
_RECEIVE, _SEND, _STILL_WAITING = 0xC0502100, 0xC0182101, 0x40082102
_CONTINUE = 1
_MAX_ADDRESS = 128
_PIDFD_THREAD = os.O_EXCL
_STOPS = (signal.SIGTSTP, signal.SIGSTOP)

SOCK_DIAG = 4  # the netlink protocol that lists sockets
_BY_FAMILY, _DUMP, _SHOW_FILE, _FILE_ATTRIBUTE = 20, 0x301, 0x2, 1


@dataclass(frozen=True)
class _Call:
    id: int
    thread: int
    number: int
    arguments: tuple[int, ...]


class Supervisor:
    """Serves a filter's listener until its last process has gone, and then closes what it was given.

    `sockets` is a SOCK_DIAG socket of the sandbox's network, and `processes` is the sandbox's /proc.
    A sandbox that has the host's network gives `may_connect`, which judges every address but a path.
    """

    def __init__(
        self, listener: int, sockets: int, processes: int, may_connect: Callable[[bytes], bool] | None = None
    ) -> None:
        self._may_connect = may_connect
        self._listener, self._processes = listener, processes
        self._sockets = socket.socket(fileno=sockets)
        self._receiving, self._listing, self._counting = threading.Lock(), threading.Lock(), threading.Lock()
        self._threads = self._idle = 0
        self._add_thread()

    def _add_thread(self) -> None:
        threading.Thread(target=self._serve, name="sandbox supervisor", daemon=True).start()
        self._threads += 1
        self._idle += 1

    def _serve(self) -> None:
        # A signal must reach the main thread, and must not interrupt a caller's connect.
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        while call := self._receive():
            with self._counting, suppress(RuntimeError):
                self._idle -= 1
                if not self._idle and self._threads < MAX_THREADS:
                    self._add_thread()
            try:
                self._connect(call) if call.number == seccomp.architecture().connect else self._signal(call)
            except OSError as error:
                self._answer(call, error.errno or errno.EPERM)
            with self._counting:
                self._idle += 1
        with self._counting:
            self._threads -= 1
            if not self._threads:
                self._sockets.close()
                os.close(self._listener)
                os.close(self._processes)

    def _receive(self) -> _Call | None:
        waiting = select.poll()
        waiting.register(self._listener, select.POLLIN)
        with self._receiving:
            while waiting.poll()[0][1] & select.POLLIN:
                notice = bytearray(80)
                with suppress(FileNotFoundError, InterruptedError):  # the caller was interrupted
                    fcntl.ioctl(self._listener, _RECEIVE, notice)
                    identifier, thread, _, number, _, _, *arguments = struct.unpack("QIIiIQ6Q", notice)
                    return _Call(identifier, thread, number, tuple(arguments))
        return None

    def _answer(self, call: _Call, error: int = 0, flags: int = 0) -> None:
        with suppress(OSError):  # the caller has gone
            fcntl.ioctl(self._listener, _SEND, struct.pack("QqiI", call.id, 0, -error, flags))

    def _connect(self, call: _Call) -> None:
        number, length = ctypes.c_int(call.arguments[0]).value, ctypes.c_int(call.arguments[2]).value
        if not 0 <= length <= _MAX_ADDRESS:
            raise OSError(errno.EINVAL, "no address is that long")
        with ExitStack() as stack:

            def closing(descriptor: int) -> int:
                stack.callback(os.close, descriptor)
                return descriptor

            own = closing(kernel.copy_descriptor(closing(_open_process(call.thread)), number))
            address = kernel.read_memory(call.thread, call.arguments[1], length)
            family = struct.unpack_from("H", address.ljust(2, b"\0"))[0]
            if family == socket.AF_UNIX and address[2:3].strip(b"\0"):
                file = closing(_open_as(call.thread, address[2:].partition(b"\0")[0]))
                if not self._is_inside(call.thread, file):
                    raise OSError(errno.ECONNREFUSED, "nothing in the sandbox listens there")
                address = address[:2] + b"/proc/self/fd/%d\0" % file
            elif family == socket.AF_NETLINK and any(address[4:]):
                raise OSError(errno.EPERM, "that needs a capability, which this process would lend")
            elif self._may_connect and not self._may_connect(address):
                raise OSError(errno.EACCES, "this address is out of the sandbox's reach")
            # The thread's number could have passed to another process while it was being read.
            fcntl.ioctl(self._listener, _STILL_WAITING, struct.pack("Q", call.id))
            kernel.call("connect", own, address, len(address))
        self._answer(call)

    def _is_inside(self, thread: int, file: int) -> bool:
        # SOCK_DIAG names a file by its mount's device. On btrfs and overlays, `stat` gives another.
        pattern = rb"^%d \d+ (\d+):(\d+) .* - (\S+) " % kernel.mount_id(file)
        mount = re.search(pattern, Path(f"/proc/{thread}/mountinfo").read_bytes(), re.MULTILINE)
        if mount is None:
            return False
        major, minor, kind = mount.groups()
        if kind == b"tmpfs" and b" %s:%s " % (major, minor) not in Path("/proc/self/mountinfo").read_bytes():
            return True
        if self._may_connect:
            return False  # the listing below would be of the host's sockets
        with self._listing:
            bound = set(bound_files(self._sockets))
        return (int(major) << 20 | int(minor), os.fstat(file).st_ino & 0xFFFFFFFF) in bound

    def _signal(self, call: _Call) -> None:
        number = ctypes.c_int(call.arguments[1]).value
        if os.getpgid(call.thread) != os.getpgrp():
            # A group that was made inside has no member outside, and the caller cannot rejoin ours.
            self._answer(call, flags=_CONTINUE)
            return
        if not 0 <= number < signal.NSIG:
            raise OSError(errno.EINVAL, "there is no such signal")
        if not seccomp.calls_wait_through_signals():
            self._answer(call)  # or else the caller's own signal would start the call again, without end
        if number in _STOPS and in_foreground():
            # A full-screen tool suspends itself so. The shell takes over only once the whole job has stopped.
            self._signal_inside(number)
            os.killpg(0, signal.SIGTSTP)
        else:
            self._signal_inside(number)
        self._answer(call)

    def _signal_inside(self, number: int) -> None:
        folder = Path(f"/proc/self/fd/{self._processes}")
        for entry in [entry for entry in folder.iterdir() if entry.name.isdigit()]:
            with suppress(OSError), ExitStack() as stack:
                process = os.open(entry, os.O_RDONLY | os.O_DIRECTORY)
                stack.callback(os.close, process)
                # The launcher's group has no number inside.
                if (entry / "stat").read_bytes().rpartition(b")")[2].split()[2] == b"0":
                    signal.pidfd_send_signal(process, number)


def bound_files(sockets: socket.socket) -> Iterator[tuple[int, int]]:
    """Yields the device and the inode of each path that a Unix socket of that network is bound to."""
    request = struct.pack("BBHIIIQ", socket.AF_UNIX, 0, 0, 0xFFFFFFFF, 0, _SHOW_FILE, 0)
    sockets.send(struct.pack("IHHII", 16 + len(request), _BY_FAMILY, _DUMP, 0, 0) + request)
    while True:
        reply, sender = sockets.recvfrom(65536)
        start = 0
        while sender[0] == 0 and start < len(reply):  # 0 is the kernel
            length, kind = struct.unpack_from("IH", reply, start)
            if kind != _BY_FAMILY:
                if error := struct.unpack_from("i", reply, start + 16)[0]:
                    raise OSError(-error, "the kernel cannot list Unix sockets")
                return
            if length >= 44 and struct.unpack_from("H", reply, start + 34)[0] == _FILE_ATTRIBUTE:
                inode, device = struct.unpack_from("II", reply, start + 36)
                yield device, inode
            start += (length + 3) & ~3


def _open_process(thread: int) -> int:
    try:
        return os.pidfd_open(thread, _PIDFD_THREAD)
    except OSError:  # before Linux 6.9, only a process's first thread has a pidfd
        status = Path(f"/proc/{thread}/status").read_bytes()
        return os.pidfd_open(int(status.partition(b"\nTgid:")[2].split()[0]))


def _open_as(thread: int, path: bytes) -> int:
    """Finds a path as the thread would, within its root."""
    proc = Path(f"/proc/{thread}")
    if by_descriptor := re.fullmatch(rb"/proc/self/fd/(\d+)(/.*)?", path):
        path = bytes((proc / "fd" / by_descriptor[1].decode()).readlink()) + (by_descriptor[2] or b"")
    elif not path.startswith(b"/"):
        path = bytes((proc / "cwd").readlink()) + b"/" + path
    root = os.open(proc / "root", os.O_PATH)
    try:
        return kernel.open_path(root, path, kernel.RESOLVE_IN_ROOT)
    finally:
        os.close(root)
