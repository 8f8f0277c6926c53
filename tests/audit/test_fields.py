"""Each copy of an event's fields agrees with the one list in `gateway/audit/fields.py`."""

import re
import sqlite3
from contextlib import closing
from typing import get_args

from gateway.api.audit.query import EventConditions
from gateway.audit.backends.sqlite import schema
from gateway.audit.event import Event
from gateway.audit.events.base import EventFields
from gateway.audit.fields import COLUMN_FIELDS, EVENT_FIELDS, FACET_FIELDS, FILTER_FIELDS
from gateway.audit.queries.records import EventFilter, Field, Record, SortKey
from gateway.audit.writing.indexed_details import DETAILS
from gateway.cli.record.audit import FILTERS, SORT_KEYS
from gateway.storage import postgres_schema


def test_an_event_and_a_record_have_the_fields():
    assert set(Event.__struct_fields__) == {"id", *EVENT_FIELDS, "metadata"}
    assert set(EventFields.__annotations__) == {"id", *EVENT_FIELDS} - {"type", "category"}
    stored = ("seq", "id", "timestamp", *EVENT_FIELDS, "metadata", "prev_hash")
    assert Record.__struct_fields__ == (*stored, "hash", "log")


def test_each_indexed_field_is_a_filter_and_a_query_parameter():
    ranges = {"start_time", "end_time", "start_seq", "end_seq"}
    assert get_args(Field) == FILTER_FIELDS
    composed = {"values", "text", "same_request_as", "required", "options", "excluded", "description"}
    others = {"log", "pseudonym", "metadata", "visibility", "standing"}
    assert set(EventFilter.__struct_fields__) - ranges - composed - others == {*FILTER_FIELDS}
    assert set(FILTER_FIELDS) == set(EventConditions.__struct_fields__) & {*EVENT_FIELDS}


def test_the_command_line_has_an_option_for_each_filter():
    only_in_the_api = {"actor_type", "resource_type", "action_id"}
    assert {field for field, _ in FILTERS.values()} == set(FILTER_FIELDS) - only_in_the_api
    assert get_args(SortKey) == SORT_KEYS


def test_the_sqlite_migrations_give_each_indexed_field_its_column():
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript("".join(schema.MIGRATIONS))
        events, facets = (
            {name for (name,) in database.execute("SELECT name FROM pragma_table_xinfo(?)", (table,))}
            for table in ("events", "facets")
        )
    assert events == {"seq", "facet", "line", "timestamp", "id", *COLUMN_FIELDS}
    assert facets == {"facet", *FACET_FIELDS, *DETAILS.values()}


def test_the_postgresql_migrations_give_each_indexed_field_its_column():
    scripts = "".join(postgres_schema.MIGRATIONS)
    created = re.search(r"CREATE TABLE records \((.*?)\) PARTITION", scripts, re.DOTALL)[1]
    columns = re.findall(r"^\s+(\w+) ", created, re.MULTILINE)
    columns += re.findall(r"ALTER TABLE records ADD COLUMN (\w+)", scripts)
    assert set(columns) == {"position", "seq", "log", "id", "timestamp", *FILTER_FIELDS, "metadata", "line"}
