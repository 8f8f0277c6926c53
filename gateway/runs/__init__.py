"""Runs group an agent's requests, and budgets bound what they spend.

A `Run` is open from `run.started` to `run.finished`. A `ModelCall` reserves the most that it can cost before
it is sent, and is charged its `TokenUsage` afterwards. The `Ledger` adds up `Spending` in *accounts*: one for
each run, and one for each agent's hour, day and month.

- `runs`: what the proxy calls to admit and count a request.
- `run`: the structs. `registry` opens and ends runs, and `outcome` bounds what an agent says came of one.
- `budgets`: the accounts of a request, and the limits on them. `ledger` keeps what each has spent,
  and `fleet_ledger` does so in a fleet, where `fleet_budgets` says what a request must lease.
- `calls`: a model call, with its `reservations` and `charges`. `interrupted` settles calls after a crash.
- `formats`: what is known of each provider's API, as data. `unmetered` lists the model calls of gRPC.
- `plans`: what a request asks of a model. `bounds` gives the most that this can use.
- `meter`: splits a reply into documents, which `skimming` shrinks and `reading` reads.
- `usage`: the counts of every provider in one form, and their cost at given rates.
- `pricing`: chooses between the config's prices and `shipped_prices`, which `price_export` supplies.

Only what a decision needs is kept here. What a run did is read from the log, by `gateway.investigation`.
"""
