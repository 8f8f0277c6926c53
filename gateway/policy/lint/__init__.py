"""Finds the rules and settings that load, but cannot match what their author evidently meant.

A `Issue` is one such place, with its cause and its fix. `matches` finds them in a rule's `match`,
`comparisons` and `contradictions` in its `when`, `files` in the rules' folder, and `settings` in the
config. They know what can occur from the `Roster`, which holds the agents and users, and from the
`Traffic` of the rule's services. `review` runs them all and gives each issue its file and line.

Nothing here bears on a decision. A check speaks only where a mistake is evident, since a false alarm
fails `gateway check --strict`.
"""
