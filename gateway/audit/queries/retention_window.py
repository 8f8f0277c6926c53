"""Refuses a query whose time range starts among archived records, since its answer would be incomplete.

A query that has only an end is refused if that end lies among them. Any other query without a start covers
the records in the database. Only the categories that the query can match count.
"""

from collections.abc import Iterable

from gateway.audit.backends.sqlite.database import Readers
from gateway.audit.events.catalogue import CATEGORIES, defaults_for
from gateway.audit.events.log import AUDIT_ARCHIVED
from gateway.audit.queries.records import EventFilter
from gateway.audit.times import format_time
from gateway.errors import GatewayError

# An `audit.archived` record has its archive's categories as its resource_id: "access+execution".
_NEWEST_ARCHIVED = f"""SELECT resource_id, json_extract(line, '$.metadata.newest')
    FROM facets CROSS JOIN events ON seq = (SELECT max(seq) FROM events WHERE facet = facets.facet)
    WHERE facets.type = '{AUDIT_ARCHIVED.name}' AND source = 'system'"""


async def check_window(readers: Readers, filter: EventFilter) -> None:
    """Applies `refuse_if_archived` to the receipts in audit.db."""
    if filter.start_time is not None:
        refuse_if_archived(filter, await readers.fetch(_NEWEST_ARCHIVED))


def refuse_if_archived(filter: EventFilter, newest_by_categories: Iterable[tuple[str, str]]) -> None:
    """Raises RETENTION_WINDOW_EXCEEDED if the filter starts at or before an archived record of its kind.

    Each pair holds an archive's categories, joined by "+", and the timestamp of its newest record.
    """
    wanted = categories_of(filter)
    archived = [
        newest
        for categories, newest in newest_by_categories
        if wanted is None or wanted.intersection(categories.split("+"))
    ]
    if archived and filter.start_time and format_time(filter.start_time) <= max(archived):
        raise exceeded(max(archived))


def exceeded(archived_until: str) -> GatewayError:
    return GatewayError(
        "RETENTION_WINDOW_EXCEEDED",
        f"Events like these, up to {archived_until}, have been archived. Start after that, or export "
        "this period: an export reads the archives too. `gateway audit archives` lists them.",
        field="start_time",
        archived_until=archived_until,
        archives="/api/v1/audit/archives",
    )


def categories_of(filter: EventFilter) -> set[str] | None:
    """Returns the categories that the filter can match, or None if it can match all."""
    matches = filter.matches()
    if "category" in matches:
        return set(matches["category"])
    if "type" not in matches:
        return None
    types = [type.removesuffix("*") for type in matches["type"]]
    prefixes = tuple(type[:-1] for type in matches["type"] if type.endswith("*"))
    listed = {category for type, category in CATEGORIES.items() if type.startswith(prefixes)}
    return {*listed, *(defaults_for(type)[0] for type in types)}
