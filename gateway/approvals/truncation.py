"""Cuts and masks a value in one step, for a caller that has both the value and the secrets at hand."""

from typing import Any

from gateway.audit.writing.redaction import redact
from gateway.audit.writing.truncation import MAX_DEPTH, MAX_EXACT_NUMBER, MAX_NAME, Mask, cut, finished

__all__ = ["MAX_DEPTH", "MAX_EXACT_NUMBER", "MAX_NAME", "Mask", "fit"]


def fit(value: object, budget: int, mask: Mask) -> tuple[Any, bool]:
    """The value without secrets, in about `budget` characters, and whether that is all of it."""
    fitted = cut(value, budget)
    return redact(finished(fitted, mask)), fitted.is_whole
