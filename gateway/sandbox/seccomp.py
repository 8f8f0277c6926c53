"""The filter on the command's system calls, for what namespaces do not separate.

| Call | Answer | Why |
|---|---|---|
| `connect` | The supervisor's | A Unix socket is reached by its path, even on a read-only mount |
| `kill(0, ...)` | The supervisor's | The process group is shared with the launcher and its caller |
| `ioctl` that types on a terminal or reprograms it | EPERM | The terminal is the user's |
| `socket` of an unusual family | EAFNOSUPPORT | A vsock reaches a virtual machine's host |
| Kernel keyrings, and the kernel's log | EPERM | They belong to no namespace |
| A mount namespace that starts without our mounts | EPERM | Covered paths could be renamed from it |
| A second supervisor | EBUSY | It could answer in place of the first |
| io_uring, `clone3`, and another architecture's calls | ENOSYS | They would go around this filter |

The filter does not stop writes to a named pipe or a datagram socket in the read-only part of the machine, or
to one that is made in the project during a run. A file that is given as standard input can be opened again
for writing.
"""

import ctypes
import errno
import os
import socket
import struct
from dataclasses import dataclass

from gateway.sandbox import kernel


@dataclass(frozen=True)
class Architecture:
    audit: int
    seccomp: int
    connect: int
    kill: int
    ioctl: int
    socket: int
    unshare: int
    refused: tuple[int, ...]  # add_key, request_key, keyctl and syslog


ARCHITECTURES = {
    "x86_64": Architecture(
        0xC000003E, 317, connect=42, kill=62, ioctl=16, socket=41, unshare=272, refused=(248, 249, 250, 103)
    ),
    "aarch64": Architecture(
        0xC00000B7, 277, connect=203, kill=129, ioctl=29, socket=198, unshare=97, refused=(217, 218, 219, 116)
    ),
}
_IO_URING_SETUP, _OPEN_TREE, _FSMOUNT, _CLONE3, _OPEN_TREE_ATTR = 425, 428, 432, 435, 467
_AS_NAMESPACE, _EMPTY_NAMESPACE = 0x2, 0x100000  # flags from Linux 7.0 on
_X32_CALLS = 0x40000000
_TERMINAL_REQUESTS = (0x5412, 0x541C, 0x541D, 0x5423)  # TIOCSTI, TIOCLINUX, TIOCCONS and TIOCSETD
_CONSOLE_KEYBOARD = 0x4B00  # the group of requests that can bind any text to a key
_FAMILIES = (socket.AF_UNIX, socket.AF_INET, socket.AF_INET6, 16)  # the last is netlink

_LOAD, _AND, _IF_EQUAL, _IF_AT_LEAST, _RETURN = 0x20, 0x54, 0x15, 0x35, 0x06
_NUMBER, _ARCHITECTURE = 0, 4
_FIRST_ARGUMENT, _SECOND_ARGUMENT, _THIRD_ARGUMENT = 16, 24, 32  # the low halves, as the kernel reads
_ALLOW, _NOTIFY, _FAIL = 0x7FFF0000, 0x7FC00000, 0x00050000
_SET_MODE_FILTER = 1
_NEW_LISTENER, _WAIT_KILLABLE = 0x8, 0x20

_Instruction = tuple[int, int, int, int]


def architecture() -> Architecture:
    return ARCHITECTURES[os.uname().machine]


def calls_wait_through_signals() -> bool:
    """Whether a call that the supervisor has taken up stays put when a signal arrives, as from Linux 5.19."""
    try:
        kernel.call("syscall", architecture().seccomp, _SET_MODE_FILTER, _NEW_LISTENER | _WAIT_KILLABLE, 0)
    except OSError as error:
        return error.errno == errno.EFAULT  # the flags were accepted, and the missing program was not
    return False


def install() -> int:
    """Puts the calling thread and all that it starts under the filter, and gives the supervisor's end."""
    compiled = _compiled(_NOTIFY)
    code = ctypes.create_string_buffer(compiled)
    program = struct.pack("HP", len(compiled) // 8, ctypes.addressof(code))
    flags = _NEW_LISTENER | (_WAIT_KILLABLE if calls_wait_through_signals() else 0)
    kernel.forbid_new_privileges()
    return kernel.call("syscall", architecture().seccomp, _SET_MODE_FILTER, flags, program)


def for_holders() -> bytes:
    """Gives the filter for bubblewrap's own processes inside, in case the command ever takes one over."""
    return _compiled(_FAIL | errno.EPERM)


def _compiled(supervised: int) -> bytes:
    return b"".join(struct.pack("HBBI", *each) for each in _program(architecture(), supervised))


def _program(calls: Architecture, supervised: int) -> list[_Instruction]:
    def load(offset: int) -> _Instruction:
        return _LOAD, 0, 0, offset

    def answer(action: int) -> _Instruction:
        return _RETURN, 0, 0, action

    def when(value: int, *then: _Instruction) -> list[_Instruction]:
        return [(_IF_EQUAL, 0, len(then), value), *then]

    def when_any(values: tuple[int, ...], action: int) -> list[_Instruction]:
        return [instruction for value in values for instruction in when(value, answer(action))]

    def when_flag(call: int, argument: int, flag: int, action: int) -> list[_Instruction]:
        return when(call, load(argument), (_AND, 0, 0, flag), *when(0, answer(_ALLOW)), answer(action))

    refuse, absent = _FAIL | errno.EPERM, _FAIL | errno.ENOSYS
    return [
        load(_ARCHITECTURE),
        (_IF_EQUAL, 1, 0, calls.audit),
        answer(absent),
        load(_NUMBER),
        (_IF_AT_LEAST, 0, 1, _X32_CALLS),
        answer(absent),
        *when_any((_IO_URING_SETUP, _CLONE3), absent),
        *when_any(calls.refused, refuse),
        *when_flag(calls.seccomp, _SECOND_ARGUMENT, _NEW_LISTENER, _FAIL | errno.EBUSY),
        *when_flag(calls.unshare, _FIRST_ARGUMENT, _EMPTY_NAMESPACE, refuse),
        *when_flag(_FSMOUNT, _SECOND_ARGUMENT, _AS_NAMESPACE, refuse),
        *when_flag(_OPEN_TREE, _THIRD_ARGUMENT, _AS_NAMESPACE, refuse),
        *when_flag(_OPEN_TREE_ATTR, _THIRD_ARGUMENT, _AS_NAMESPACE, refuse),
        *when(calls.connect, answer(supervised)),
        *when(calls.kill, load(_FIRST_ARGUMENT), *when(0, answer(supervised)), answer(_ALLOW)),
        *when(
            calls.socket,
            load(_FIRST_ARGUMENT),
            *when_any(_FAMILIES, _ALLOW),
            answer(_FAIL | errno.EAFNOSUPPORT),
        ),
        *when(
            calls.ioctl,
            load(_SECOND_ARGUMENT),
            *when_any(_TERMINAL_REQUESTS, refuse),
            (_AND, 0, 0, 0xFFFFFF00),
            *when(_CONSOLE_KEYBOARD, answer(refuse)),
            answer(_ALLOW),
        ),
        answer(_ALLOW),
    ]
