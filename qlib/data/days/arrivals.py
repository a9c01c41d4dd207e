"""Arrivals from a file: the counts of each day, and their mean rate over the day."""

from typing import Any

import pandas as pd

from qlib.data.days.counting import Request, count_days


def read_arrivals(
    source: Any,
    time: Any = None,
    count: str | None = None,
    interval: str = "1h",
    *,
    weekdays: Any = None,
    where: str | None = None,
    date_order: str | None = None,
    unit: str | None = None,
    count_interval: str | None = None,
    pivot: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    zone: str | None = None,
    file_zone: str | None = None,
    stamp: str = "start",
    one_per: str | None = None,
    empty_days: str | None = None,
    missing_counts: str | None = None,
) -> pd.Series:
    """Mean arrivals per minute in every interval of the day, over the days on which the file covers it.

    This is the mean of `read_days`, which explains the arguments. The index holds each interval's start, as
    time since midnight; ``attrs`` holds the numbers of ``rows`` and ``days``.

    Examples
    --------
    >>> log = pd.DataFrame({"at": ["2024-03-28 08:10", "2024-03-28 08:40", "2024-03-29 08:05"]})
    >>> float(60 * read_arrivals(log, "at")["8h"])
    1.5
    """
    days = count_days(Request(**locals()))
    rates = (days.mean() / (1440 / days.shape[1])).rename("arrivals_per_minute")
    rates.attrs = days.attrs
    return rates


def read_days(
    source: Any,
    time: Any = None,
    count: str | None = None,
    interval: str = "1h",
    *,
    weekdays: Any = None,
    where: str | None = None,
    date_order: str | None = None,
    unit: str | None = None,
    count_interval: str | None = None,
    pivot: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    zone: str | None = None,
    file_zone: str | None = None,
    stamp: str = "start",
    one_per: str | None = None,
    empty_days: str | None = None,
    missing_counts: str | None = None,
) -> pd.DataFrame:
    """The number of arrivals, with a row per day and a column per interval from midnight.

    An interval that the file does not cover on some day is NaN there: the morning before an export that
    starts at noon, say, or a blank count. A time of day that no day covers is taken as closed, and is 0.
    The index holds dates, or 0, 1, ... if the file has none; ``attrs`` holds the numbers of ``rows`` and
    ``days``, and for a file of counts the ``count_minutes`` that each covers.

    Parameters
    ----------
    time
        The column of dates with times, or two columns: ``"date,time"``. With times of day alone, a
        column named like "date" supplies the days; without one the file is a single day.
    count
        The column of arrivals in the interval at `time`. Without it each row is one arrival.
    interval
        Such as ``"15min"``; it must divide the day. Coarser counts are spread evenly.
    weekdays
        Such as ``"Mon-Fri"``, ``"Sat,Sun"``, or numbers with Monday 0.
    where, date_order
        As in `read_durations`. A comparison on `time` narrows the period; others choose among its arrivals.
    unit
        For times that are bare numbers: ``"s"``, ``"min"`` or ``"h"`` since a midnight, ``"hhmm"`` if 1430
        is 14:30, or ``"excel"`` for a spreadsheet's day numbers. Unix times, from seconds to nanoseconds,
        and a column named "hour" need none.
    count_interval
        The length that each count covers; by default the spacing of the times.
    pivot
        For a table of days by times of day: ``"rows"`` or ``"columns"``, wherever the times are.
    decimal, encoding, sheet, header
        As in `read_table`.
    zone
        The IANA zone to count in, such as ``"Europe/Berlin"``. Without it, times count as written.
    file_zone
        The zone of the times that are written without one, such as ``"UTC"``; by default `zone`.
    stamp
        Where `time` lies in a count's interval: at its ``"start"``, ``"middle"`` or ``"end"``.
    one_per
        A column of ids, where one customer has several rows. The earliest row counts.
    empty_days
        ``"zero"`` counts the days without a row, between the first day and the last, as days without
        arrivals. ``"skip"`` leaves them out. So does the default, which warns if arrivals are sparse.
    missing_counts
        Whether time without data within a day has no arrivals (``"zero"``) or is unknown (``"skip"``).
        By default that is judged from the file, with a warning.

    Examples
    --------
    >>> report = pd.DataFrame({"at": pd.date_range("2024-03-28 12:00", periods=3, freq="12h"), "n": 60})
    >>> read_days(report, "at", "n", "12h").to_numpy()
    array([[nan, 60.],
           [60., 60.]])
    """
    return count_days(Request(**locals()))
