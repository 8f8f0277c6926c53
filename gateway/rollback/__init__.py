"""Repairs a store that has gone back in time. The log outranks the store.

The store saves its *position*: the seq up to which it holds every change that the log has recorded. At start,
the *history* after that position is read, from archives too, and grouped by *subject*: one user, key,
approval, run and so on. A *rule* for each kind of subject compares the store with the subject's records, and
makes a *repair* where the store is behind. Rules only compare, so a store that is up to date gets no repair,
wherever the reading began. All repairs and their event are one transaction.

- `reconcile`: the procedure.
- `history` reads the records, `subjects` groups them, and `state` holds the documents and their repairs.
- `coverage`: every collection and event type, with its rule or the reason why it needs none.
- `entities`, `keys`, `sessions`, `approvals`, `stored_secrets`, `runs`, `shares`, `hosts`, `slack`,
  `tool_pins`: the rules. `config_keys` gathers what the rule for keys needs.
- `spending` charges archived requests again, and `outbox` keeps archived events from being logged twice.
- `fleet` applies the same rules to a fleet's database, where each log holds only a part of the history.
"""
