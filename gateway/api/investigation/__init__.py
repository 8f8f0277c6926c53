"""Routes for views of the log, exports and reports."""
