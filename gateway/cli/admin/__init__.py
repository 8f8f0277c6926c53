"""Commands that manage people, agents and credentials."""
