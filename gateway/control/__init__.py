"""Changes to control state, each committed together with its events.

Control state is whatever decides a request and is not in the config: users, agents, keys, credentials,
approvals. It is a set of *collections* of typed documents, all held in memory (the *mirror*), so that
reading costs a dictionary lookup. A *change* writes documents and events in one transaction of the store;
the events wait in its *outbox* until the log has them.

While the log cannot be written, only changes that take access away are accepted. While the store cannot be
written, those still take effect in this gateway's memory, and are saved when they can be. The reply is then
STATE_UNAVAILABLE with `in_effect`, because in a fleet a restart would undo them. An event that reaches the
log late has `occurred_at`.

- `control.py`: `Control`, through which all state is read and changed. Start reading here.
- `collection.py`: `Collection`, the documents of one type.
- `change.py`: `Change`, the writes and events of one transaction.
- `mirror.py`: `Mirror`, which applies the store's updates to the collections.
- `outbox.py`: `Outbox`, which delivers committed events to the log exactly once.
- `position.py`: `LogPosition`, by which a start notices a store that is older than the log.
"""
