"""The shipped copies of a fleet's logs, in PostgreSQL."""
