"""Runs group an agent's requests, and budgets bound what they spend.

A `Run` is open from `run.started` to `run.finished`. A `Meter` watches a model's reply for its `TokenUsage`,
and the config's prices turn that into cost. The `Ledger` adds up `Spending` in *accounts*: one for each run,
and one for each agent's hour, day and month.

- `runs`: what the proxy calls to admit, count and charge a request.
- `run`: the structs. `registry` opens and ends runs.
- `budgets`: the accounts of a request, and the limits on them. `ledger` keeps what each has spent.
- `meter`: finds the token counts in a reply. `usage` normalises and prices them.

Only what a decision needs is kept here. What a run did is read from the log, by `gateway.investigation`.
"""
