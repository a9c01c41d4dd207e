"""Time zones and summer time. A time is in seconds since 1970 began; an offset, in seconds ahead of UTC."""

import datetime
import re
import zoneinfo
from collections.abc import Callable, Iterable
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.common.checks import Array

_QUARTER = 900
"""Clocks change only on a quarter of an hour."""

_ORIGIN = datetime.datetime(1970, 1, 1)
_USUAL = (
    "UTC America/New_York America/Chicago America/Denver America/Los_Angeles America/Anchorage "
    "America/Halifax Pacific/Honolulu Europe/London Europe/Lisbon Europe/Berlin Europe/Helsinki "
    "Europe/Moscow Africa/Johannesburg Asia/Kolkata Asia/Hong_Kong Asia/Tokyo Asia/Seoul Australia/Sydney "
    "Australia/Adelaide Australia/Perth Pacific/Auckland"
)


def named(argument: str, name: Any) -> ZoneInfo | None:
    """The zone of that IANA name, in any letter case."""
    if name is None or isinstance(name, ZoneInfo):
        return name
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        names = {known.lower(): known for known in zoneinfo.available_timezones()}
    wanted = str(name).strip().lower().replace(" ", "_")
    if wanted in names:
        return ZoneInfo(names[wanted])
    cities = [known for lower, known in sorted(names.items()) if lower.endswith(f"/{wanted}")]
    hint = f"; did you mean {cities[0]!r}?" if cities else checks.suggestion(wanted, names.values(), 0.7)
    raise ValueError(f"{argument} must name a time zone, such as 'Europe/Berlin', got {name!r}{hint}")


def written_offset(text: str, first: Iterable[ZoneInfo | None]) -> float:
    """The offset that is written as "+01:00", "z" or "est"; NaN if it is unknown.

    An abbreviation may stand for several zones, so those in `first` are tried before the usual ones.
    """
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?$", text):
        return (3600 * int(found[2]) + 60 * int(found[3] or 0)) * (1 if found[1] == "+" else -1)
    text = {"z": "utc", "mez": "cet", "mesz": "cest"}.get(text, text)
    for zone in (*filter(None, first), *map(ZoneInfo, _USUAL.split())):
        for month in (1, 7):
            moment = datetime.datetime(2024, month, 1, tzinfo=zone)
            if str(moment.tzname()).lower() == text:
                return _offset(moment)
    return np.nan


def _offset(moment: datetime.datetime) -> float:
    return (moment.utcoffset() or datetime.timedelta()).total_seconds()


def _offsets(times: Array, aware: Callable[[datetime.datetime], datetime.datetime]) -> Array:
    codes, quarters = pd.factorize(times // _QUARTER)
    moments = (_ORIGIN + datetime.timedelta(seconds=_QUARTER * quarter) for quarter in quarters.tolist())
    return np.array([*(_offset(aware(moment)) for moment in moments), np.nan])[codes]


def offset_at_utc(times: Array, zone: ZoneInfo) -> Array:
    return _offsets(times, lambda moment: moment.replace(tzinfo=datetime.UTC).astimezone(zone))


def offset_on_clock(times: Array, zone: ZoneInfo, second_time: bool = False) -> Array:
    """The offset when the zone's clocks show `times`; in a repeated hour, the first time or the second."""
    return _offsets(times, lambda moment: moment.replace(tzinfo=zone, fold=second_time))


def stretch(midnights: Array, length: int, zone: ZoneInfo) -> Array:
    """How often each interval of each day happens: 0 if the clocks skip it, 2 if they repeat it, else 1."""
    result = np.ones((len(midnights), 86400 // length))
    changes = offset_on_clock(midnights - _QUARTER, zone) != offset_on_clock(midnights + 86400, zone)
    for day in np.flatnonzero(changes):
        quarters = midnights[day] + np.arange(0, 86400, _QUARTER)
        times = 1 + np.sign(offset_on_clock(quarters, zone) - offset_on_clock(quarters, zone, True))
        result[day] = np.repeat(times, _QUARTER).reshape(-1, length).mean(axis=1)
    return result
