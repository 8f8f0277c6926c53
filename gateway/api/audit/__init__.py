"""Routes for events, proofs and archives."""
