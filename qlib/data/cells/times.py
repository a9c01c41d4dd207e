"""Whole columns as points in time, whether they are spelled out or are bare numbers."""

import datetime
import re
from dataclasses import dataclass
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data.cells import columns, shapes, spelling, zones
from qlib.data.cells.table import Table, key

DAY = 86400
DATE_ORDERS = ("ymd", "dmy", "mdy")
UNIX_ORDINAL = datetime.date(1970, 1, 1).toordinal()

_EXCEL_ORIGIN = -25569
"""A spreadsheet's day 0, in days since 1970 began. It hangs a bare clock time on that day, or the next."""

_UNIX_SECONDS = (3e8, 4.2e9)
"""From 1979 to 2103. Numbers of this size, or 1,000 times that and so on, are taken for Unix time."""


@dataclass(frozen=True)
class Form:
    """What the user has said about how the cells are written."""

    unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    zone: ZoneInfo | None = None
    file_zone: ZoneInfo | None = None

    @classmethod
    def checked(
        cls, unit: Any, date_order: Any, decimal: Any, zone: Any = None, file_zone: Any = None
    ) -> "Form":
        if unit is not None:
            unit = checks.choice(
                "unit", spelling.unit_of(str(unit).lower()) or unit, [*spelling.SECONDS, "hhmm"]
            )
        if date_order is not None:
            checks.choice("date_order", date_order, DATE_ORDERS)
        return cls(unit, date_order, decimal, zones.named("zone", zone), zones.named("file_zone", file_zone))


class Times(NamedTuple):
    """Per row, NaN where absent: seconds after midnight, the zone's offset, and days since 1970 began."""

    seconds: Array
    offset: Array
    days: dict[str, Array]
    """One entry for each date order that fits every cell and gives other days; "" if any will do."""
    blank: np.ndarray

    @property
    def day(self) -> Array:
        """The days in the first order that fits."""
        return next(iter(self.days.values()))

    @property
    def known(self) -> np.ndarray:
        return ~(self.blank | np.isnan(self.day) & np.isnan(self.seconds))


def _absent(size: int) -> Array:
    return np.broadcast_to(np.nan, size)


def is_hour(name: str) -> bool:
    return bool(re.fullmatch(r"(hour|hr|stunde|heure|hora)(ofday|ending|beginning|starting)?", key(name)))


def date_columns(table: Table) -> list[str]:
    """The columns named like a date; a "day" beside one is the day of the week."""
    dates = [name for name in table.names if re.search(r"(?<![a-z])(date|datum)(?![a-z])", name.lower())]
    return dates or [name for name in table.names if key(name) == "day" or name.endswith("Date")]


def typical_number(table: Table, column: str, form: Form) -> float | None:
    """The median of a column of bare numbers; None if it mostly spells times out, as 20240328 does."""
    raw = table.columns[column]
    needed = np.flatnonzero(np.broadcast_to(table.needed, len(raw)))
    sample = raw[needed[:: len(needed) // 200 + 1]] if len(needed) else raw[:: len(raw) // 200 + 1]
    point, comma, blank = shapes.numbers(sample)
    values = np.fmin(point, comma)
    values = values[~np.isnan(values)]
    if 2 * len(values) <= (~blank).sum():
        return None
    # Six digits may be 990201 or a number of seconds; longer ones are seldom all real dates by chance.
    shortest = 1e5 if form.unit is None or column in date_columns(table) else 1e7
    real = ~shapes.stamps(sample).bad & ~blank
    dated = real.sum() > 0.9 * len(values) and (values.min() >= shortest or shortest == 1e5)
    return None if dated else float(np.median(values))


def unix_unit(table: Table, column: str, typical: float, unit: str | None) -> str | None:
    """The unit that makes `typical` a Unix time, unless `unit` is given and gives a possible time."""
    if unit in spelling.SECONDS and typical * spelling.SECONDS[unit] < 1e10:
        return None
    for own in ("s", "ms", "us", "ns"):
        if _UNIX_SECONDS[0] < typical * spelling.SECONDS[own] < _UNIX_SECONDS[1]:
            if unit is not None:
                message = f"{table.name}: {column!r} holds Unix times, and is read with unit={own!r}"
                checks.warn(f"{message}; they are too large for {unit!r}", UserWarning)
            return own
    return None


def times_in(table: Table, column: str, form: Form, holds_dates: bool = False) -> Times:
    """The column as dates, clock times or both. `holds_dates` says that another column has the clock."""
    raw = table.columns[column]
    if isinstance(raw, pd.DatetimeIndex):
        return _from_datetimes(raw)
    if (typical := typical_number(table, column, form)) is None:
        return _from_text(table, column, form)
    unit = unix_unit(table, column, typical, form.unit) or form.unit
    if is_hour(column) and typical <= 24 and not (unit == "excel" and typical < 1):
        unit = "h"
    elif holds_dates and 20_000 < typical < 80_000:
        unit = "excel"
    return (
        _from_text(table, column, form) if unit is None else _from_numbers(table, column, form, unit, typical)
    )


def _from_datetimes(raw: pd.DatetimeIndex) -> Times:
    clock = raw.tz_localize(None).to_numpy()
    midnight, second = clock.astype("M8[D]"), np.timedelta64(1, "s")
    offset = _absent(len(raw)) if raw.tz is None else (clock - raw.tz_convert(None).to_numpy()) / second
    day = (midnight - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    day[day <= _EXCEL_ORIGIN + 1] = np.nan
    return Times((clock - midnight) / second, offset, {"": day}, raw.isna())


def _from_numbers(table: Table, column: str, form: Form, unit: str, typical: float) -> Times:
    values, other = columns.bare_numbers(table, column, form.decimal)
    table.check(column, other, "is not a number")
    table.check(column, values < 0, "is a negative time")
    blank, size = np.isnan(values) & ~other, len(values)
    if unit == "hhmm":
        hours, minutes = np.divmod(values, 100)
        seconds, real = spelling.clock_seconds(hours, minutes, 0, None)
        table.check(column, ~real & ~blank, "is not a clock time such as 1430")
        return Times(np.where(real, seconds, np.nan), _absent(size), {"": _absent(size)}, blank)
    seconds = np.round(values.clip(-1, 1e20) * spelling.SECONDS[unit], 0 if unit == "excel" else 3)
    dated = typical > 1 if unit == "excel" else typical * spelling.SECONDS[unit] > 1e8
    wild = (seconds < 0) | (seconds > 1e10) | (dated and typical > 2e4) & (seconds < 1e8)
    table.check(column, wild, f"is not a possible time with unit={unit!r}")
    seconds[wild] = np.nan
    if not dated:
        return Times(seconds, _absent(size), {"": _absent(size)}, blank)
    if unit == "excel":
        return Times(seconds % DAY, _absent(size), {"": seconds // DAY + _EXCEL_ORIGIN}, blank)
    return Times(seconds % DAY, 0 * seconds, {"": seconds // DAY}, blank)


def _from_text(table: Table, column: str, form: Form) -> Times:
    found = shapes.stamps(table.columns[column])
    if (bad := found.bad & table.needed).any():
        bare = spelling.number(spelling.text(str(table.first(column, bad))))
        remedy = "; for bare numbers pass unit='s', 'min', 'h' or 'excel', or 'hhmm' if 1430 is 14:30"
        # A unit cannot mend one number among times that are spelled out.
        helps = bare and typical_number(table, column, form) is not None
        table.refuse(column, bad, f"is not a date or time, such as 2024-03-28 14:05{remedy if helps else ''}")
    readings = [spelling.days(date) for date in found.dates]
    used, needed = np.zeros((2, len(readings) + 1), bool)
    used[found.date], needed[found.date[np.broadcast_to(table.needed, len(bad))]] = True, True
    days = {
        order: np.array([*(one.get(order, np.nan) for one in readings), 0.0]) - UNIX_ORDINAL
        for order in ([form.date_order] if form.date_order else DATE_ORDERS)
    }
    misfits = {
        order: ((np.isnan(day) & needed).sum(), (np.isnan(day) & used).sum()) for order, day in days.items()
    }
    fitting = [order for order in days if misfits[order] == min(misfits.values())]
    table.check(column, np.isnan(days[fitting[0]])[found.date], f"is not a date in the order {fitting[0]!r}")
    if len(fitting) > 1 and not all(date.isdigit() for date in found.dates):
        # By custom a two-digit year comes last, and dotted dates put the day first.
        dotted = "dmy" in fitting and all("." in date for date in found.dates)
        fitting = ["dmy"] if dotted else [order for order in fitting if order != "ymd"]
    found.seconds[np.isnan(days[fitting[0]])[found.date]] = np.nan
    for day in days.values():
        day[day <= _EXCEL_ORIGIN + 1] = np.nan
    different = {days[order][used].tobytes(): order for order in fitting}
    by_order = {order: days[order][found.date] for order in different.values()}
    if len(fitting) > len(by_order) == 1:
        by_order = {"": by_order.popitem()[1]}
    offsets = [zones.written_offset(zone, (form.file_zone, form.zone)) for zone in found.zones]
    offset = np.array([*offsets, np.nan])[found.zone] if offsets else _absent(len(bad))
    return Times(found.seconds, offset, by_order, found.blank)


def joined(table: Table, names: list[str], form: Form) -> Times:
    """Points in time from one column, or from a date column and a clock column in either order."""
    if len(names) == 1:
        return times_in(table, names[0], form)
    dates_last = names[1] in date_columns(table) and names[0] not in date_columns(table)
    parts = {name: times_in(table, name, form, name == names[dates_last]) for name in names}
    date_name, clock_name = sorted(
        names, key=lambda n: (np.isnan(parts[n].day).all(), np.nansum(parts[n].seconds))
    )
    date, clock = parts[date_name], parts[clock_name]
    if ((np.isnan(date.day) & date.known | np.isnan(clock.seconds) & clock.known) & table.needed).any():
        raise ValueError(
            f"{table.name}: of the columns {names}, one must hold dates and the other clock times"
        )
    table.check(clock_name, clock.seconds > DAY, "is more than a day, so not a time of day")
    return Times(clock.seconds, clock.offset, date.days, ~(date.known & clock.known))


def refuse_order(table: Table, column: str, times: Times) -> None:
    """Refuse dates that can be read in more than one order."""
    first, *others = times.days.values()
    if others:
        options = " or ".join(f"date_order={order!r}" for order in times.days)
        problem = f"is an ambiguous date: the day or the month may come first; pass {options}"
        table.refuse(column, np.abs(first - others[0]) > 0, problem)


def on_clock(moments: Array, offset: Array, form: Form) -> Array:
    """Seconds since 1970 as written, with their offsets, to the same on the clocks of ``form.zone``."""
    if form.zone is None:
        return moments
    if form.file_zone is not None and form.file_zone != form.zone:
        offset = np.where(np.isnan(offset), zones.offset_on_clock(moments, form.file_zone), offset)
    utc = moments - offset
    return np.where(np.isnan(offset), moments, utc + zones.offset_at_utc(utc, form.zone))
