"""The store for control state, on SQLite or PostgreSQL, and the connections to PostgreSQL.

The *store* holds JSON *documents*, each at an *address* made of a collection and a key. Each commit has a
higher *revision* than the last. The store's *outbox* holds the events of a commit until the log has them. A
*lease* is a lock that one gateway of a fleet holds at a time. `gateway.control` gives the documents types.

- `store.py`: the `Store` interface and its values.
- `opening.py`: opens the store that the config asks for.
- `sqlite.py`: `SqliteStore`, for a single gateway.
- `postgres_store.py`: `PostgresStore`, for a fleet.
- `postgres.py`: `Database`, which runs the statements and transactions of the store and the fleet's log.
- `postgres_connection.py`: one connection, and the choice among several hosts.
- `postgres_schema.py`: all of a fleet's tables, those of its log included.
- `postgres_limits.py`: the migration with the functions that lease parts of the fleet's limits.
- `postgres_survey.py`: says which copy of the database this is.
- `postgres_fence.py`: `Fence`, which keeps statements from a copy that has not been examined.
- `postgres_tls.py`: TLS to PostgreSQL.
- `machine.py`: checks the version of SQLite, and the data folder's file system.
- `migrations.py`: numbered migrations, for these databases and for audit.db.
"""
