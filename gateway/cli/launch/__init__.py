"""The commands that set up an agent's environment and start it.

- `run.py` is `gateway run`, and `env.py` is `gateway env`.
- `launcher.py` finds the agent, its token and its gateway for both.
- `variables.py` decides which variables are set and which are removed.
- `child.py` runs the agent's command as a child process.
"""
