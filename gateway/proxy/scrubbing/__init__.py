"""Keeps secrets out of replies."""
