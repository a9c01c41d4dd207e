"""Count a file's arrivals per day and interval, from a log, from counts, or from a pivot table."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data.cells import columns, spelling, times, zones
from qlib.data.cells.selection import Selection
from qlib.data.cells.table import Table, split
from qlib.data.cells.times import DAY, Form
from qlib.data.days import coverage, periods, timestamps
from qlib.data.days.pivot import unpivot
from qlib.data.days.timestamps import Timestamps
from qlib.data.files.loading import load
from qlib.data.files.sources import Layout


@dataclass
class Request:
    """The arguments of `read_days`, which explains them."""

    source: Any
    time: Any = None
    count: str | None = None
    interval: Any = "1h"
    weekdays: Any = None
    where: str | None = None
    date_order: str | None = None
    unit: str | None = None
    count_interval: Any = None
    pivot: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: int | None = None
    zone: str | None = None
    file_zone: str | None = None
    stamp: str = "start"
    one_per: str | None = None
    empty_days: str | None = None
    missing_counts: str | None = None

    def __post_init__(self) -> None:
        self.length = _seconds("interval", self.interval)
        self.width = None if self.count_interval is None else _seconds("count_interval", self.count_interval)
        self.form = Form.checked(self.unit, self.date_order, self.decimal, self.zone, self.file_zone)
        self.layout = Layout(self.encoding, self.sheet, self.header)
        checks.choice("stamp", self.stamp, timestamps.SHARE_BEFORE_STAMP)
        for name, value in (("empty_days", self.empty_days), ("missing_counts", self.missing_counts)):
            checks.choice(name, "zero" if value is None else value, ("zero", "skip"))
        if self.file_zone is not None and self.zone is None:
            raise ValueError(
                "file_zone says what the times are written in; pass zone= too, the zone to count in"
            )


def count_days(asked: Request) -> pd.DataFrame:
    """The table that `read_days` returns."""
    if asked.pivot is not None:
        return _from_pivot(asked, asked.pivot)
    if asked.count is None and asked.stamp != "start":
        raise ValueError(f"stamp={asked.stamp!r} is for counts per interval; name their column with count=")
    selection, length = Selection(asked.where), asked.length
    weekdays = range(7) if asked.weekdays is None else periods.weekday_numbers(asked.weekdays)
    table, found, chosen, arrivals = _read_rows(asked, selection)
    name = table.name
    known = ~np.isnan(found.day)
    period = known & periods.rows_asked_for(name, selection, found, asked.empty_days)
    days = periods.days_to_report(
        name, found.day, known, period, chosen, arrivals, weekdays, asked.empty_days
    )
    if not len(days):
        raise ValueError(f"no day of {name} is among weekdays={asked.weekdays!r}")
    coverage.check_size(len(days), DAY // length)
    first, last = (
        np.nan
        if (period & beyond(found.day, day)).any()
        else pick(found.seconds[period & (found.day == day)])
        for pick, beyond, day in ((np.min, np.less, days[0]), (np.max, np.greater, days[-1]))
    )
    period &= np.isin(found.day, days)
    places = np.searchsorted(days, found.day[period])
    rows = coverage.Observed(name, places, found.seconds[period], arrivals[period], len(days), first, last)
    stretch = np.ones((len(days), DAY // length))
    if asked.form.zone is not None:
        stretch = zones.stretch(DAY * days, length, asked.form.zone)
    if found.width is None:
        tally = coverage.tally_log(rows, length, asked.missing_counts)
    else:
        zeros = bool((arrivals[chosen] == 0).any())
        tally = coverage.tally_counts(rows, length, found.width, asked.missing_counts, zeros, stretch >= 1)
    index = pd.to_datetime(days.astype(int), unit="D") if found.dated else pd.RangeIndex(len(days))
    tally = tally._replace(covered=tally.covered * stretch)
    return _frame(tally, index, int((chosen & period).sum()), found.width)


def arrival_times(asked: Request) -> pd.DataFrame:
    """For each chosen row, by its number: its ``day``, labelled as by `read_days`, and its ``minute``."""
    table, found, chosen, _ = _read_rows(asked, Selection(asked.where))
    days = pd.to_datetime(found.day, unit="D") if found.dated else found.day - np.nanmin(found.day)
    return pd.DataFrame({"day": days, "minute": found.seconds / 60}, table.rows)[chosen]


def _read_rows(asked: Request, selection: Selection) -> tuple[Table, Timestamps, np.ndarray, Array]:
    """The emptied table, and for each row its time, whether it is chosen, and its number of arrivals."""
    time, count, one_per = asked.time, asked.count, asked.one_per

    def used(table: Table) -> list[str]:
        if time is None:
            raise ValueError(
                f"say which column of {table.name} holds the arrival times with time=: {table.listed()}"
            )
        others = [
            table.find(*pair) for pair in (("count", count), ("one_per", one_per)) if pair[1] is not None
        ]
        return [*table.find_all("time", time), *others, *selection.columns(table), *times.date_columns(table)]

    table = load(asked.source, used, [time, *split(time), count], asked.layout)
    chosen = selection.mask(table, asked.form)
    needed = replace(table, needed=chosen)
    found = timestamps.read(needed, time, asked.form, count is not None, asked.width, asked.stamp)
    if asked.weekdays is not None and not found.dated:
        raise ValueError(
            f"weekdays needs dates, which {time!r} lacks; name two columns, as in time='date,time'"
        )
    arrivals, known = chosen.astype(float), ~np.isnan(found.day)
    table.warn_of(chosen & ~known, "rows with a blank cell are skipped")
    if count is not None:
        found.columns.append(count := table.find("count", count))
        arrivals[chosen] = columns.counts_in(table.part(chosen), count, asked.decimal)
        if asked.missing_counts is None:
            unknown = "blank counts are left out; if they mean 0, pass missing_counts='zero'"
            table.warn_of(np.isnan(arrivals) & known, unknown)
        if np.isnan(arrivals[chosen]).all():
            raise ValueError(f"{table.name} has no counts in column {count!r}")
    if one_per is not None:
        order = np.lexsort((found.seconds, found.day, ~chosen))
        chosen = chosen & columns.first_of_each(table, table.find("one_per", one_per), order)
        arrivals[~chosen] = 0
    table.columns.clear()  # most of the memory
    return table, found, chosen, arrivals


def _from_pivot(asked: Request, times_in: str) -> pd.DataFrame:
    if any(given is not None for given in (asked.where, asked.zone, asked.one_per)):
        raise ValueError(
            "where, zone and one_per do not work with pivot; reshape the table to one count a row"
        )
    checks.choice("pivot", times_in, ("rows", "columns"))
    seconds, counts, lines = unpivot(
        asked.source, times_in, asked.decimal, asked.layout, asked.missing_counts
    )
    if asked.weekdays is not None:
        if not isinstance(counts.index, pd.DatetimeIndex):
            raise ValueError("weekdays and where do not work with pivot, as its labels show no full dates")
        counts = counts[counts.index.day_of_week.isin(periods.weekday_numbers(asked.weekdays))]
        if counts.empty:
            raise ValueError(f"no day of the pivot table is among weekdays={asked.weekdays!r}")
    width = asked.width or coverage.count_width(seconds)
    stamp = "end" if asked.stamp == "start" and seconds.max() == DAY and seconds.min() > 0 else asked.stamp
    starts = (seconds - width * timestamps.SHARE_BEFORE_STAMP[stamp]).astype(int) % DAY
    return _frame(coverage.spread(counts.to_numpy(), starts, width, asked.length), counts.index, lines, width)


def _frame(tally: coverage.Tally, index: pd.Index, rows: int, width: int | None) -> pd.DataFrame:
    starts = pd.to_timedelta(np.arange(0, DAY, DAY // tally.covered.shape[1]), unit="s")
    days = pd.DataFrame(tally.counts(), index.rename("day"), starts.rename("time_of_day"))
    days.attrs.update({"rows": rows, "days": len(days)} | ({"count_minutes": width / 60} if width else {}))
    return days


def _seconds(name: str, interval: Any) -> int:
    seconds = interval.total_seconds() if isinstance(interval, datetime.timedelta) else 0.0
    if isinstance(interval, str):
        seconds = spelling.span(spelling.text(interval)).get("", 0)
    if seconds < 1 or seconds % 1 or DAY % seconds:
        raise ValueError(
            f"{name} must be a length that divides the day, such as '15min' or '1h', got {interval!r}"
        )
    return int(seconds)
