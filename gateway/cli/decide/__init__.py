"""The commands that bear on whether a request is sent.

- `policy` shows and tests the rules. `policy_explain` and `policy_replay` serve two of its sub-commands.
- `approvals` lists and answers the requests that wait for a person. `sentences` prints their messages.
- `allow` opens a host that is not in the config, and `tool_changes` accepts a change to an MCP tool.
- `stop` and `resume` set and lift the emergency stop.
"""
