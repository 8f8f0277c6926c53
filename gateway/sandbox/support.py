"""Whether this machine can confine a command, and the cure if it cannot."""

import errno
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from gateway.sandbox.draft import trusted_search_path

OLDEST_LINUX = (5, 12)
_TRIAL_TIME = 30


@dataclass(frozen=True)
class Obstacle:
    """Each is a whole sentence."""

    reason: str
    cure: str

    def __str__(self) -> str:
        return f"{self.reason} {self.cure}"


def obstacle() -> Obstacle | None:
    """Tries what a sandbox needs. Nothing that a confined command can write bears on the answer."""
    if sys.platform == "darwin":
        if find_spec("nono_py"):
            return None
        return Obstacle("The package nono-py is not installed.", "Install it beside the gateway.")
    if sys.platform != "linux":
        return Obstacle("The sandbox needs Linux or macOS.", "On Windows, use WSL 2.")
    return _kernel_obstacle() or _bubblewrap_obstacle() or _supervisor_obstacle()


def _kernel_obstacle() -> Obstacle | None:
    from gateway.sandbox.seccomp import ARCHITECTURES

    system = os.uname()
    if system.machine not in ARCHITECTURES or sys.maxsize < 2**32:
        return Obstacle(f"The sandbox does not support {system.machine}.", "Use 64-bit x86 or ARM.")
    if tuple(map(int, re.findall(r"\d+", system.release)[:2])) < OLDEST_LINUX:
        return Obstacle(f"Linux {system.release} is too old.", "The sandbox needs 5.12 or later.")
    return None


def _bubblewrap_obstacle() -> Obstacle | None:
    from gateway.sandbox.linux import ISOLATION

    search_path = trusted_search_path(os.environ, [Path.cwd()])
    bubblewrap = shutil.which("bwrap", path=search_path)
    if bubblewrap is None:
        return Obstacle(
            "bubblewrap is not installed.",
            "Install it: `sudo apt install bubblewrap`, or the same with dnf, pacman or zypper.",
        )
    mounts = ("--ro-bind", "/", "/", "--proc", "/proc", "--dev", "/dev")
    try:
        trial = subprocess.run(
            [bubblewrap, *ISOLATION, *mounts, shutil.which("true", path=search_path) or "true"],
            input=b"",
            capture_output=True,
            env={},
            cwd="/",
            timeout=_TRIAL_TIME,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return Obstacle(f"{bubblewrap} does not run: {error}.", "Install bubblewrap again.")
    if trial.returncode == 0:
        return None
    said = trial.stderr.decode(errors="replace").strip().rstrip(".")[:300]
    return Obstacle(f"bubblewrap cannot make a sandbox here ({said}).", cure_for_namespaces(Path("/")))


def cure_for_namespaces(root: Path) -> str:
    """Finds out, from the files under `root`, what forbids user namespaces."""

    def setting(name: str) -> str | None:
        with suppress(OSError):
            return (root / "proc/sys" / name).read_text().strip()
        return None

    if (root / "run/gateway-covers").exists():
        return "This is a sandbox already. Start the command directly."
    if (root / ".dockerenv").exists() or (root / "run/.containerenv").exists():
        return (
            "This is a container, which must allow user namespaces. With Docker, add `--security-opt "
            "seccomp=unconfined --security-opt apparmor=unconfined --security-opt systempaths=unconfined`."
        )
    if setting("kernel/apparmor_restrict_unprivileged_userns") == "1":
        return (
            "AppArmor limits user namespaces. Allow them for bubblewrap: "
            "`sudo apt install apparmor-profiles && "
            "sudo cp /usr/share/apparmor/extra-profiles/bwrap-userns-restrict /etc/apparmor.d/ && "
            "sudo systemctl reload apparmor`."
        )
    if setting("kernel/unprivileged_userns_clone") == "0":
        return "Allow user namespaces: `sudo sysctl kernel.unprivileged_userns_clone=1`."
    if setting("user/max_user_namespaces") == "0":
        return "Allow user namespaces: `sudo sysctl user.max_user_namespaces=15000`."
    return "Ask the machine's administrator to allow user namespaces."


def _supervisor_obstacle() -> Obstacle | None:
    from gateway.sandbox import seccomp, supervisor

    with suppress(OSError):
        if Path("/proc/sys/kernel/yama/ptrace_scope").read_text().strip() == "3":
            return Obstacle(
                "Yama forbids the sandbox to watch its processes.", "Set kernel.yama.ptrace_scope to 2."
            )
    failures: list[OSError] = []

    def try_filter() -> None:  # a filter binds only the thread that installs it
        try:
            os.close(seccomp.install())
        except OSError as error:
            failures.append(error)

    trial = threading.Thread(target=try_filter)
    trial.start()
    trial.join()
    if failures and failures[0].errno == errno.EBUSY:
        return Obstacle(
            "Another program already supervises this process's system calls.",
            "Start outside any other sandbox. On WSL 2, set `networkingMode=nat`.",
        )
    if failures:
        return Obstacle(
            f"The kernel refuses a seccomp filter: {failures[0].strerror}.", "Use a kernel that has it."
        )
    try:
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, supervisor.SOCK_DIAG) as sockets:
            next(supervisor.bound_files(sockets), None)
    except OSError:
        return Obstacle("The kernel cannot list Unix sockets.", "Load its module: `sudo modprobe unix_diag`.")
    return None
