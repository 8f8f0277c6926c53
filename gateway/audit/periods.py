"""Periods as people name them, such as "yesterday" or "2026-Q1", in the calendar of their own time zone.

Weeks start on Monday, and quarters follow the calendar. Days begin at local midnight, so one may have 23 or
25 hours.
"""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

from gateway.audit.times import parse_time

EXAMPLES = "write it like today, yesterday, last week, this quarter, 2026-Q1, 2026-03, 2026-03-01 or 7d"
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}

Days = tuple[date, date]  # the first day, and the day after the last


def parse_zone(written: str) -> tzinfo:
    """Reads a zone's IANA name, or a fixed offset such as +05:30. Raises ValueError."""
    # In a URL that nobody escaped, the `+` arrives as a space.
    if offset := re.fullmatch(r"([-+ ])([01][0-9]):?([0-5][0-9])", written):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(-ahead if offset[1] == "-" else ahead)
    if written.upper() in ("UTC", "Z"):
        return UTC
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(written)
    except (KeyError, ValueError, OSError):
        message = f"{written[:60]!r} is not a time zone; write it like Europe/Berlin or +01:00"
        raise ValueError(message) from None


def parse_period(
    written: str, zone: tzinfo = UTC, now: datetime | None = None
) -> tuple[datetime, datetime | None]:
    """Gives a period's start and the first moment after it. A duration reaches to now, and has no end.

    Raises ValueError.
    """
    if named := _named_period(written, zone, now):
        return named
    if re.fullmatch(r"(?:last[ _-])?([0-9][0-9. a-z]*[a-z])", text := written.strip().lower()):
        try:
            return parse_time(re.sub("^last.", "", text), now=now), None
        except ValueError:
            pass
    raise ValueError(f"{written[:60]!r} is not a period; {EXAMPLES}")


def parse_bound(written: str, zone: tzinfo = UTC, *, end: bool = False) -> datetime:
    """Reads a time, or the name of a period, which stands for its start or with `end` for its end."""
    try:
        return parse_time(written, end=end, zone=zone)
    except ValueError:
        if named := _named_period(written, zone, None):
            return named[end]
        raise


def _named_period(written: str, zone: tzinfo, now: datetime | None) -> tuple[datetime, datetime] | None:
    today = (now or datetime.now(UTC)).astimezone(zone).date()
    try:
        days = _days(re.sub(r"[\s_-]+", " ", written.strip().lower()), today)
        return days and (_midnight(days[0], zone), _midnight(days[1], zone))
    except (ValueError, OverflowError):
        raise ValueError(f"{written[:60]!r} is not a period that exists; {EXAMPLES}") from None


def _days(words: str, today: date) -> Days | None:
    if words in ("today", "yesterday"):
        return _days_from(today - timedelta(days=words == "yesterday"), 1)
    if relative := re.fullmatch(r"(this|last) (week|month|quarter|year)", words):
        back = relative[1] == "last"
        if relative[2] == "week":
            return _days_from(today - timedelta(days=today.weekday() + 7 * back), 7)
        length = MONTHS_IN[relative[2]]
        return _months_from(today.year, ((today.month - 1) // length - back) * length, length)
    quarter = re.fullmatch(r"(?P<year>[0-9]{4}) ?q(?P<number>[1-4])", words)
    if quarter := quarter or re.fullmatch(r"q(?P<number>[1-4])(?: (?P<year>[0-9]{4}))?", words):
        month = (int(quarter["number"]) - 1) * 3
        # With no year, it is the latest such quarter that has begun.
        return _months_from(int(quarter["year"] or today.year - (month >= today.month)), month, 3)
    if dated := re.fullmatch(r"([12][0-9]{3})(?: ([0-9]{2})(?: ([0-9]{2}))?)?", words):
        first = date(int(dated[1]), int(dated[2] or 1), int(dated[3] or 1))
        if dated[3]:
            return _days_from(first, 1)
        return _months_from(first.year, first.month - 1, 1 if dated[2] else 12)
    return None


def _days_from(first: date, length: int) -> Days:
    return first, first + timedelta(days=length)


def _months_from(year: int, months_later: int, length: int) -> Days:
    first, after = (date(year + n // 12, n % 12 + 1, 1) for n in (months_later, months_later + length))
    return first, after


def _midnight(day: date, zone: tzinfo) -> datetime:
    """Each end of a period is found by itself, so a day on which the clocks change has 23 or 25 hours."""
    return datetime.combine(day, time(), zone).astimezone(UTC)
