"""Commands for rules, approvals and the emergency stop."""
