"""Room on the data folder's disk that is kept back for the day on which the disk fills.

The room is held as a file, so that nothing else on the disk can take it. It is given up a little at a time,
and only for people's changes, for archiving and for a start.

The reserve is an eighth of the disk, within LEAST and MOST. In `background` mode a full disk stops no
request, so agents' records can take the room that was given up for a person's change.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

FILE_NAME = ".reserve"
MIB = 1024**2
LEAST, MOST = 2 * MIB, 64 * MIB
ON_ROOMY_DISK = 4 * MIB  # all that is held while more than ROOMY is free
ROOMY = 2048 * MIB
ONE_STEP = MIB // 2  # enough for a change
FOR_A_START = 2 * ONE_STEP


class DiskSpace(NamedTuple):
    size: int  # 0 where the file system does not say
    free: int
    held: int  # in the reserve's file

    @property
    def reserve(self) -> int:
        """The room that agents may not use."""
        return reserve_for(self.size)

    @property
    def spare(self) -> int:
        return self.free + self.held


def reserve_for(disk_size: int) -> int:
    return min(max(disk_size // 8, LEAST), MOST) if disk_size else MOST


def has_room_for_agents(descriptor: int, size: int) -> bool:
    """Tells whether an agent's file may grow by `size` and still leave the log room for other agents."""
    found = os.fstatvfs(descriptor)
    disk_size, free = found.f_blocks * found.f_frsize, found.f_bavail * found.f_frsize
    return not disk_size or free - size > reserve_for(disk_size)


class Reserve:
    """The reserve of one data folder. No method raises."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file = folder / FILE_NAME

    def measure(self) -> DiskSpace:
        size = free = held = 0
        with suppress(OSError):
            found = os.statvfs(self._folder)
            size, free = found.f_blocks * found.f_frsize, found.f_bavail * found.f_frsize
            held = self._file.stat().st_size
        return DiskSpace(size, free, held)

    def draw(self, wanted: int = ONE_STEP) -> bool:
        """Gives up as much as makes `wanted` bytes free. Tells whether it gave up anything."""
        disk = self.measure()
        if disk.free < wanted and disk.held:
            with suppress(OSError):
                os.truncate(self._file, max(0, disk.spare - wanted))
                return True
        return False

    def draw_more(self) -> bool:
        """Gives up one step, for a write that did not fit in what is free. Tells whether it did."""
        disk = self.measure()
        return disk.free < disk.reserve and self.draw(disk.free + ONE_STEP)

    def shortfall(self, disk: DiskSpace) -> int:
        """Gives the bytes that `refill` would add."""
        whole = min(disk.reserve, ON_ROOMY_DISK) if disk.free > ROOMY else disk.reserve
        return max(0, min(whole, disk.spare - disk.reserve // 2) - disk.held) if disk.size else 0

    def refill(self) -> None:
        """Takes back what was drawn, as far as the disk allows. It blocks."""
        self._add(self.shortfall(self.measure()))

    def keep_for_a_start(self) -> None:
        """Takes the room that the closed databases gave back, since opening them needs it again."""
        self._add(FOR_A_START - self.measure().held)

    def _add(self, missing: int) -> None:
        with suppress(OSError):
            self._file.touch(mode=0o600)
            with self._file.open("ab", buffering=0) as file:
                while missing > 0:  # random, because some file systems store zeros in no room at all
                    missing -= file.write(os.urandom(min(missing, MIB // 4)))
