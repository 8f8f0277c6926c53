"""How the log is read."""
