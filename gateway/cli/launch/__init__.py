"""Commands that start agents."""
