"""Finds the rules and settings that load, but cannot match what their author evidently meant.

A `Doubt` is one such place, with its cause and its fix. `matches` and `path_patterns` find them in a
rule's `match`, `comparisons` and `contradictions` in its `when`, `files` in the rules' folder, and
`settings` in the config. A `Roster` holds the agents and users that a name may stand for. `review` runs
them all and gives each doubt its file and line.

Nothing here bears on a decision. A check speaks only where a mistake is evident, since a false alarm
fails `gateway check --strict`.
"""
