"""The commands that set up an agent's environment and start it.

- `run.py` is `gateway run`, and `env.py` is `gateway env`.
- `preparing.py` has the background gateway started, and says which config is used.
- `launcher.py` finds the agent, its token and its gateway for both. `workload_token.py` says when a
  platform's token expires.
- `variables.py` decides which variables are set and which are removed. Some name `placeholder_files.py`.
- `no_proxy.py` sorts out the user's NO_PROXY, and `bundle.py` adds the user's roots to the gateway's.
- `surroundings.py` gives the command its environment, and `confinement.py` its sandbox.
- `tools.py` starts a coding tool as its profile says. `tool_state.py` gives it its folders in a sandbox, less
  the `held_keys.py`, and `tool_files.py` keeps its settings and login there in step with the user's.
- `child.py` runs the agent's command as a child process, and `outcome_file.py` reads the outcome that it
  states.
- `watcher.py` follows the run meanwhile. It allows the user's `registries.py`, and shows holds and refusals
  through `notifier.py`. `project.py` keeps both from trusting what the agent wrote. `summary.py` sums it up.
"""
