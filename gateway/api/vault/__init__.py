"""Routes for stored credentials, OAuth connections and the master key."""
