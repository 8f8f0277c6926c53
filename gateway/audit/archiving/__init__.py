"""Retention, archives and backups."""
