"""Field types and conversions that the routes share, and the advice for a value that fails a pattern."""

from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta

from gateway.api.framework.routes import Input
from gateway.identity.entities import Entity
from gateway.notify.subscriptions import NAME_PATTERN as SUBSCRIPTION_NAME_PATTERN
from gateway.runs.run import HASH_PATTERN, RUN_ID_PATTERN, TRACE_ID_PATTERN

S = TypeVar("S", bound=msgspec.Struct)

_END = r"$(?!\n)"  # `$` alone lets a final newline through
_NAME = f"^[A-Za-z0-9][A-Za-z0-9._-]*{_END}"  # an agent's goes into a proxy URL as it is
_USER_NAME = f"^[A-Za-z0-9][A-Za-z0-9._@+-]*{_END}"  # it may be a mail address
_EMAIL = rf"^[^@\s]+@[^@\s]+{_END}"
_CAPABILITY = f"^[A-Za-z0-9._:/*-]+{_END}"
_REPORTED_TYPE = "^[a-z][a-z0-9_.]{0,63}" + _END

# What an error says in a pattern's place.
ADVICE_BY_PATTERN = {
    _NAME: "start with a letter or digit, and use only those and . _ -",
    _USER_NAME: "start with a letter or digit, and use only those and . _ - @ +",
    _EMAIL: "write a mail address, like ann@example.com",
    _CAPABILITY: "write one capability, like github:read or github:*",
    _REPORTED_TYPE: "start with a lower-case letter, and use up to 64 of those, digits, _ and dots",
    SUBSCRIPTION_NAME_PATTERN: "start with a letter or digit, and use up to 64 of those and . _ -",
    RUN_ID_PATTERN: "start with a letter or digit, and use up to 128 of those and . _ : @ + = -",
    TRACE_ID_PATTERN: "write 32 hex digits in lower case, as in a traceparent header",
    HASH_PATTERN: "write 32 to 128 hex digits, alone or after a prefix like sha256:",
}

Name = Annotated[str, Meta(pattern=_NAME, max_length=64)]
UserName = Annotated[str, Meta(pattern=_USER_NAME, max_length=128)]
Email = Annotated[str, Meta(pattern=_EMAIL, max_length=254)]
Capability = Annotated[str, Meta(pattern=_CAPABILITY, max_length=128)]
Capabilities = Annotated[tuple[Capability, ...], Meta(max_length=100)]
ReportedType = Annotated[
    str, Meta(pattern=_REPORTED_TYPE, description="The event's type, which is stored after `reported.`")
]
Label = Annotated[str, Meta(min_length=1, max_length=200)]
Text = Annotated[str, Meta(max_length=1000)]


class Reasoned(Input, kw_only=True):
    reason: Annotated[Text, Meta(description="Why this is done. It goes into the event")] | None = None


def given(body: Reasoned, *but: str) -> dict[str, Any]:
    """Returns the fields that are not UNSET, leaving out `reason` and those named in `but`."""
    fields = msgspec.structs.asdict(body).items()
    return {
        name: value for name, value in fields if value is not msgspec.UNSET and name not in ("reason", *but)
    }


def shown(view: type[S], entity: msgspec.Struct, **more: Any) -> S:
    """Builds a `view` from the entity's fields of the same names. `more` adds or overrides fields."""
    fields = msgspec.structs.asdict(entity) | more
    return view(**{name: fields[name] for name in view.__struct_fields__})


def by_age(entity: Entity) -> tuple[object, str]:
    """Gives a sort key by time of creation. An entity that the config declares counts as the oldest."""
    return entity.created_at or 0, entity.id
