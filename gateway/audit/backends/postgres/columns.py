"""The SQL that derives the indexed columns from a line.

Shipping stores them, and verification checks them.
"""

from gateway.audit.queries.records import FIELDS

_TEXTS = ("id", "timestamp", *FIELDS)
COLUMNS = ("seq", *_TEXTS, "metadata")

# jsonb cannot hold a NUL. Escaped backslashes are respelled first, so that they cannot pass for one.
_WITHOUT_NUL = r"""(CASE WHEN strpos(line, E'\\u0000') = 0 THEN line
    ELSE replace(replace(line, E'\\\\', E'\\u005c'), E'\\u0000', E'\\ufffd') END)"""
_TYPED = ", ".join(["seq bigint", *(f'{name} text COLLATE "C"' for name in _TEXTS), "metadata jsonb"])

# For a FROM clause that has a `line` before it.
DERIVED = f"jsonb_to_record({_WITHOUT_NUL}::jsonb) AS derived ({_TYPED})"


def columns_of(table: str) -> str:
    return ", ".join(f"{table}.{name}" for name in COLUMNS)
