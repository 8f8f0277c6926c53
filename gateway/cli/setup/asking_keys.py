"""Gets the keys of new services from the user. A key is never an argument, where `ps` would show it."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import click

from gateway.cli.common.standard_input import piped_text
from gateway.cli.setup.adding import SecretSlot
from gateway.config.secret_values import MAX_SECRET_BYTES, clean_secret
from gateway.config.text import read_text
from gateway.errors import StartupError
from gateway.util.words import counted


class KeyQuestion(NamedTuple):
    slot: SecretSlot
    label: str  # which key, and where it will be sent


def ask_for_keys(questions: list[KeyQuestion]) -> dict[SecretSlot, str]:
    """Asks at the terminal, or reads standard input: a line for each key, or all of it for a single one.

    A key that the user leaves out is not in the result. Raises StartupError for one that cannot be a key.
    """
    if not questions:
        return {}
    try:
        answers = list(map(_prompt, questions)) if sys.stdin.isatty() else _piped(questions)
    except ValueError as error:
        raise StartupError(f"The key cannot be read: {error}. Nothing was changed.") from None
    keys = {}
    for (slot, label), answer in zip(questions, answers, strict=True):
        if answer.strip():
            try:
                keys[slot] = clean_secret(answer, multiline=slot.ref.MULTILINE)
            except ValueError as error:
                raise StartupError(f"The {label} {error}. Nothing was changed.") from None
    return keys


def _prompt(question: KeyQuestion) -> str:
    options: dict[str, Any] = {"default": "", "show_default": False, "err": True}
    if question.slot.ref.MULTILINE:
        path = click.prompt(f"Path of the file with the {question.label} (Enter skips)", **options).strip()
        return read_text(Path(path).expanduser(), MAX_SECRET_BYTES) if path else ""
    return str(click.prompt(f"The {question.label} (hidden; Enter skips)", hide_input=True, **options))


def _piped(questions: list[KeyQuestion]) -> list[str]:
    text = piped_text(MAX_SECRET_BYTES * len(questions))
    if len(questions) == 1 or not text.strip():
        return [text] * len(questions)
    lines = text.strip().split("\n")
    if len(lines) != len(questions):
        wanted = "; ".join(question.label for question in questions)
        raise ValueError(
            f"standard input has {counted(len(lines), 'line')}, but needs one for each of: {wanted}"
        )
    return lines
