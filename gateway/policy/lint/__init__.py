"""Finds the rules and settings that load, but cannot match what their author evidently meant.

An `Issue` is one such place, with its cause and its fix. A `check_` function gives the issues that it finds,
or None. Nothing here bears on a decision. A check reports only an evident mistake, since a false alarm fails
`gateway check --strict`.

- `review`: runs every check, and gives each issue its file and line. `issue` has the type and shared wording.
- `matches`: checks a rule's `match`, with `name_patterns` and `path_patterns`.
- `comparisons`, `contradictions`: check a rule's `when`, with `regexes` and `loops`.
- `demands`: checks that someone can meet a rule's `approval`.
- `files`, `settings`: check the rules' folder and the config. `copies` finds copies of shipped packs there.
- `known_names`, `traffic`: what can occur, namely the agents and users, and the requests to a service.

The checks do not know an API's own paths, tools and fields. They do not follow a value that a condition
computes, or judge the text that a field of `body`, `query` or `headers` is compared with. A test for the
header that carries the agent's token gets no warning either, although rules never see that header.
"""
