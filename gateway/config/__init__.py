"""Typed settings, and loading them with errors that name the file and line.

A *section* is a frozen struct for one part of the config file. A *document* is a loaded file that still
knows the line of each key. A *problem* is one mistake in it.

- `settings.py` is the whole file. `values.py` and `hosts.py` have its scalars. Its sections are in:
  - `services.py`, with `secrets.py`, `placeholders.py` and `rate_limit.py`.
    `commands.py` is a service that the gateway starts, and `unknown_hosts.py` one for all other hosts.
  - `auth.py`, with its parts `auth_section.py` and `auth_derived.py`. `auth_lists.py` checks a list of auths.
  - `agents.py`, `identity.py`, `oidc.py`, `workloads.py` and `vault.py`, for who may call, and with what.
  - `approvals.py`, `slack.py`, `notifications.py`, `leaks.py`, `runs.py` and `sandbox.py`.
  - `audit.py`, `witnesses.py`, `investigation.py`, `telemetry.py`, `database.py` and `network.py`.
- Loading goes from `text.py` (bytes to text) through `nodes.py` (YAML) and `reader.py` (types) to
  `documents.py` and `loading.py`. `problems.py` words the mistakes.
- `network_environment.py` and `otel_variables.py` add what the standard variables say.
- `catalogue.py` finds the services and packs that ship, and `entry_use.py` fills in a service that has `use`.
  `tool_profiles.py` reads what coding tools need.
- `watch.py` notices a changed file, `changes.py` compares two versions, and `live.py` applies a reload.
  `editing.py` adds to a file.
- `secret_values.py` reads local secrets, `unset.py` tells an unset one from one that fails, and `extras.py`
  checks for optional dependencies.
- For an agent's launcher, `agent_setup.py` derives its variables, `published_port.py` reads a port to open,
  and `sandbox_preface.py` defines how a sandbox greets the gateway.
"""
