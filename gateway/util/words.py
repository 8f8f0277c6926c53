"""Wording that messages share."""


def counted(number: int, noun: str) -> str:
    """As in "1 request" and "1,200 requests"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
