"""The base of every settings section, and the scalars that people write with a unit."""

import re
from typing import ClassVar, Self, dataclass_transform

import msgspec

VARIABLE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")


@dataclass_transform(frozen_default=True, field_specifiers=(msgspec.field,))  # as msgspec inherits it
class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Part of a settings file. `__post_init__` raises ValueError for what the types cannot say.

    A field of type `Path` counts from the file. A field whose type has `parse` is read by that method.
    """

    # Keys that allow more when they are left out. Written with no value, as when that was commented out
    # or a template gave none, they are refused.
    RESTRICTING: ClassVar[tuple[str, ...]] = ()


class Duration(float):
    """A length of time, written as `45s`, `15m`, `1h30m` or a number of seconds."""

    UNITS = (("ms", 0.001), ("s", 1), ("m", 60), ("h", 3600), ("d", 86400), ("w", 604800), ("y", 31557600))

    @classmethod
    def parse(cls, written: object) -> Self:
        text = str(written).lower().replace(" ", "")
        number = r"\d{1,12}(?:\.\d+)?"
        if re.fullmatch(number, text):
            return cls(text)
        part = rf"({number})(ms|[smhdwy])"
        if not re.fullmatch(f"(?:{part})+", text):
            raise ValueError(f"{written!r} is not a duration; write it like 500ms, 45s, 15m, 2h or 90d")
        return cls(sum(float(amount) * dict(cls.UNITS)[unit] for amount, unit in re.findall(part, text)))


class Size(int):
    """A size, written as `512KiB`, `10MB` or a number of bytes."""

    @classmethod
    def parse(cls, written: object) -> Self:
        found = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", str(written).strip().lower())
        if not found:
            raise ValueError(f"{written!r} is not a size; write it like 64KiB, 10MB or 1GiB")
        amount, prefix, binary = found.groups()
        power = "kmgt".index(prefix) + 1 if prefix else 0
        return cls(float(amount) * (1024 if binary else 1000) ** power)
