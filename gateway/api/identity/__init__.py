"""Routes for tenants, users, agents, keys, sessions and the emergency stop."""
