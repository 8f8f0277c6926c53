"""One gateway's log, in audit.db."""
