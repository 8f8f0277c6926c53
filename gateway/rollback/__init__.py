"""Repairs a store that has gone back in time. The log outranks the store.

The store saves its *position*: the seq up to which it holds every change that the log has recorded. At
start, the *history* after that position is read, from archives too, and grouped by *subject*: one user,
key, approval, run and so on. A *rule* for each kind of subject compares the store with the subject's
records, and makes a *repair* where the store is behind. Rules only compare, so a store that is up to date
gets no repair, wherever the reading began. All repairs and their event are one transaction.

`reconcile` is the procedure, and `coverage` lists every collection and event type with its rule.
"""
