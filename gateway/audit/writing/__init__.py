"""From an event to its stored record: redaction, encoding, and opening the log."""
