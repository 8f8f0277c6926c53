"""The gateway that `gateway run` sets up for a user who has no config, and keeps in the background.

The *user config* lies outside every project. The gateway that serves it is the *background gateway*, and each
user has at most one. It keeps keys in memory only, and the user's commands reach it through a *control
socket* in a folder that only that user can enter.

- `user_config.py` writes the user config, and keeps its services in step with the keys in the environment.
- `state.py` remembers which services were added, and which projects' configs the user has adopted.
- `starting.py` makes sure that the gateway runs, in this version and with this shell's keys.
- `process.py` starts and stops the process, and `locks.py` tells whether it and any runs are alive.
- `control.py` is the commands' end of the control socket, and `serving.py` is the gateway's.
- `up.py` is `gateway up`, and `down.py` is `gateway down`.

The admin key is new at each start, so a restart signs the user out of the console. After an upgrade, the
first `gateway run` that finds the gateway idle replaces it. `XDG_CONFIG_HOME` and `XDG_DATA_HOME` move the
folders.
"""
