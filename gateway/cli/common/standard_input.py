"""Reads a secret that is typed or piped in. As an argument, the shell's history and `ps` would show it."""

import sys

import click

from gateway.config.text import decode_text
from gateway.errors import StartupError


def piped_text(max_bytes: int) -> str:
    """Gives all of standard input, in whatever encoding it was saved with. Raises ValueError."""
    data = sys.stdin.buffer.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise ValueError(f"it is larger than the limit of {max_bytes:,} bytes")
    return decode_text(data)


def hidden_input(prompt: str, max_bytes: int) -> str:
    """Asks at a terminal without showing the answer, or else reads standard input. Raises StartupError."""
    if sys.stdin.isatty():
        return str(click.prompt(prompt, hide_input=True, err=True))
    try:
        return piped_text(max_bytes)
    except ValueError as error:
        raise StartupError(f"Standard input: {error}.") from None
