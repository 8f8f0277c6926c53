"""Confines a command, with no root: what it sees of files, processes, sockets and the terminal.

A caller states its `Wishes`. They become a `Plan` of mounts and covers. A mount puts a folder into the
sandbox's view. A cover lies over one path within a mount, and hides it, makes it read-only, or keeps it from
being renamed. A stand-in is an empty folder or file that holds the name of a protected path that is missing.

- `wishes.py` is what a caller can ask for.
- `plan.py` makes the plan: `showing.py`, `protecting.py` and `hiding.py` each add to a `draft.py`. They use
  the lists in `places.py`, what `survey.py` finds in the project, and what `repositories.py` knows of git.
  `view.py` keeps the mounts, and `settings_copies.py` takes passwords out of the user's settings.
- `linux.py` has bubblewrap make the namespaces. `keeper.py` enters them, lays the covers (`covers.py`) and
  starts the command under the filter of `seccomp.py`. `supervisor.py` answers the calls that the filter
  passes on. `kernel.py` holds the system calls that Python lacks.
- `stand_ins.py` and `review.py` leave the project clean afterwards.
- `seatbelt.py` applies a plan on macOS, and `support.py` says why a machine cannot confine.
- `network/` is the one way out.
- `servers/` confines the MCP servers that the gateway starts. `gateway_files.py` lists what is hidden.
"""
