"""Commands that read, prove and back up the log."""
