"""Rates are divided by the time that the file covers. A warning that no test expects is a failure."""

import numpy as np
import pandas as pd
import pytest

from qlib.data import read_arrivals, read_days

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def hourly(*arguments, **options):
    """Arrivals per hour, for the hours that have any."""
    rates = 60 * read_arrivals(*arguments, **options)
    return pytest.approx({time / pd.Timedelta("1h"): rate for time, rate in rates.items() if rate})


def report(start, periods, step="1h", calls=60, **options):
    return pd.DataFrame({"at": pd.date_range(start, periods=periods, freq=step, **options), "calls": calls})


def log(start, end, per_hour=60):
    span = pd.Timestamp(end) - pd.Timestamp(start)
    shares = np.random.default_rng(0).random(round(per_hour * span / pd.Timedelta("1h")))
    return pd.DataFrame({"at": pd.Timestamp(start) + pd.to_timedelta(shares * span.total_seconds(), "s")})


ALL_DAY = dict.fromkeys(range(24), 60)


def test_counts_from_noon_to_noon(saved):
    path = saved(report("2024-03-18 12:00", 24).to_csv(index=False))
    assert hourly(path, "at", "calls") == ALL_DAY
    days = read_days(path, "at", "calls")
    assert list(days.index) == list(pd.to_datetime(["2024-03-18", "2024-03-19"]))
    assert list(days.columns) == list(pd.to_timedelta(range(24), "h"))
    np.testing.assert_array_equal(days, [[np.nan] * 12 + [60] * 12, [60] * 12 + [np.nan] * 12])
    assert set(read_days(path, "at", "calls", missing_counts="zero").mean()) == {30}


@pytest.mark.parametrize("periods", [48, 96, 100])
def test_an_interval_that_is_partly_covered(periods):
    assert hourly(report("2024-03-18 12:30", periods, "30min", 30), "at", "calls") == ALL_DAY


@pytest.mark.parametrize("clock", ["12:00", "12:30"])
def test_a_log_from_noon_to_noon(clock):
    calls = log(f"2024-03-18 {clock}", f"2024-03-19 {clock}", 2000)
    with pytest.warns(UserWarning, match="seems to (start|end) at 12:"):
        assert list(60 * read_arrivals(calls, "at")) == pytest.approx([2000] * 24, rel=0.08)
    assert read_days(calls, "at", missing_counts="zero").sum().sum() == len(calls)


@pytest.mark.parametrize("per_hour", [0.5, 5, 500])
def test_a_log_of_whole_days_loses_nothing(per_hour):
    calls = log("2024-03-18", "2024-03-23", per_hour)
    days = read_days(calls, "at", interval="15min")
    assert days.to_numpy().sum() == len(calls)
    assert list(days.mean() / 15) == pytest.approx(list(read_arrivals(calls, "at", interval="15min")))


def test_hours_from_1_to_24_are_named_by_their_ends(saved):
    path = saved("Date,Hour,Calls\n" + "".join(f"2024-03-18,{hour},{hour}\n" for hour in range(1, 25)))
    with pytest.warns(UserWarning, match="run to 24:00"):
        assert read_days(path, "Date,Hour", "Calls").to_numpy().tolist() == [list(range(1, 25))]
    assert read_days(path, "Date,Hour", "Calls", stamp="end").to_numpy().tolist() == [list(range(1, 25))]


def test_stamps_in_the_middle_or_at_the_end():
    counts = report("2024-03-18 08:30", 3, calls=[60, 120, 0])
    assert hourly(counts, "at", "calls", stamp="middle") == {8: 60, 9: 120}
    with pytest.warns(UserWarning, match="stamp='middle'"):
        assert hourly(counts, "at", "calls") == {8: 30, 9: 90, 10: 60}
    assert read_days(report("2024-03-18 01:00", 24), "at", "calls", stamp="end").shape == (1, 24)
    with pytest.raises(ValueError, match="count="):
        read_days(counts, "at", stamp="end")


def test_an_office_that_exports_in_utc(saved):
    office = pd.concat(report(f"2024-06-{day} 16:00", 9) for day in range(17, 22))
    path = saved(office.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%S.000Z"))
    days = read_days(path, "at", "calls", zone="America/Los_Angeles")
    assert days.to_numpy().tolist() == [[0] * 9 + [60] * 9 + [0] * 6] * 5
    with pytest.warns(UserWarning, match="in UTC.*zone="):
        read_days(path, "at", "calls")
    assert read_days(office, "at", "calls", zone="america/los angeles", file_zone="UTC").equals(days)
    with pytest.warns(UserWarning, match="file_zone="):
        read_days(office, "at", "calls", zone="America/Los_Angeles")
    with pytest.raises(ValueError, match="did you mean 'Europe/Berlin'"):
        read_days(path, "at", "calls", zone="Berlin")
    one_day = read_days(path, "at", "calls", zone="America/Los_Angeles", where="at=2024-06-18")
    assert one_day.equals(days.iloc[[1]])


@pytest.mark.parametrize(("start", "hours", "unknown"), [("2024-03-30", 71, 1), ("2024-10-26", 73, 0)])
def test_summer_time_neither_halves_nor_doubles_an_hour(start, hours, unknown):
    zone = "Europe/Berlin"
    for counts, arguments in (
        (report(start, hours, tz=zone), ("at", "calls")),
        (report(start, 60 * hours, "1min", tz=zone)[["at"]], ("at",)),
    ):
        days = read_days(counts.assign(at=counts["at"].dt.tz_convert("UTC")), *arguments, zone=zone)
        assert days.shape == (3, 24) and days.isna().sum().sum() == unknown
        assert days.min(axis=None) == days.max(axis=None) == 60


def test_empty_days_are_counted_on_request(saved):
    path = saved("Key,Created\n" + "".join(f"T-{day},{day:02}/Mar/24 09:15 AM\n" for day in (4, 11, 18, 25)))
    with pytest.warns(UserWarning, match="12 empty days.*empty_days='zero'"):
        read_arrivals(path, "Created", weekdays="Mon-Fri")
    assert hourly(path, "Created", weekdays="Mon-Fri", empty_days="zero") == {9: 0.25}
    assert hourly(path, "Created", weekdays="Mon-Fri", empty_days="skip") == {9: 1}


@pytest.mark.parametrize(
    "where", ["date>=20240318", "date>=2024-03-18", "date=18 March 2024", "date!=20240311 and calls>0"]
)
def test_days_that_where_leaves_out_are_not_days_without_arrivals(saved, where):
    path = saved("date,time,calls\n20240311,9:00,6\n20240311,10:00,6\n20240318,9:00,60\n20240318,10:00,60\n")
    assert hourly(path, "date,time", "calls", where=where) == {9: 60, 10: 60}


def test_where_on_a_property_of_days_and_on_one_of_arrivals():
    counts = report("2024-03-18", 72).assign(holiday=["no"] * 48 + ["yes"] * 24)
    with pytest.warns(UserWarning, match="leaves out 1 of 3 days"):
        assert hourly(counts, "at", "calls", where="holiday=no") == ALL_DAY
    queues = pd.concat([counts.assign(queue="Info"), counts.iloc[[9]].assign(queue="Sales")])
    with pytest.warns(UserWarning, match="1 of 2 days no row"):
        assert hourly(queues, "at", "calls", where="queue=Sales and at<2024-03-20") == {9: 30}


def test_a_blank_count_is_not_zero(saved):
    rows = "2024-03-18,08:00,60\n2024-03-18,09:00,60\n2024-03-19,08:00,\n2024-03-19,09:00,60\n"
    path = saved("date,time,calls\n" + rows)
    with pytest.warns(UserWarning, match=r"1 blank counts.*\(row 4\)"):
        assert hourly(path, "date,time", "calls") == {8: 60, 9: 60}
    assert hourly(path, "date,time", "calls", missing_counts="zero") == {8: 30, 9: 60}


@pytest.mark.parametrize(("calls", "verdict", "mean"), [(60, "left out", 60), (1, "taken as 0", 0.5)])
def test_an_absent_row_is_zero_only_where_zero_is_plausible(calls, verdict, mean):
    counts = report("2024-03-18", 48, calls=calls).drop(index=9)
    with pytest.warns(UserWarning, match=f"1 intervals have no row.*{verdict}"):
        assert read_days(counts, "at", "calls").mean()["9h"] == mean
    for missing, expected in {"zero": calls / 2, "skip": calls}.items():
        assert read_days(counts, "at", "calls", missing_counts=missing).mean()["9h"] == expected


def test_groups_that_come_at_odd_moments_are_a_log():
    groups = log("2024-03-18", "2024-03-21", 5).assign(people=20)
    assert read_days(groups, "at", "people").to_numpy().sum() == 20 * len(groups)


def test_a_forgotten_count_is_noticed():
    counts = report("2024-03-18 09:00", 4, "30min", [10, 90, 100, 10])
    with pytest.warns(UserWarning, match="each even step of 30 min.*count='calls'"):
        read_arrivals(counts, "at", interval="30min")


def test_weekly_totals_and_a_clock_without_pm_are_noticed():
    with pytest.warns(UserWarning, match="a week or more apart"):
        read_days(report("2024-03-18", 4, "7D"), "at", "calls")
    with pytest.warns(UserWarning, match="add AM and PM"):
        read_days(pd.DataFrame({"at": [f"2024-03-18 {hour}:10" for hour in (11, 12, 1, 2)]}), "at")


def test_one_arrival_per_ticket(saved):
    events = [
        "I1,Closed,10:05",
        "I1,New,09:00",
        "I1,Active,09:00",
        "I2,New,09:30",
        ",New,11:00",
        ",New,11:01",
    ]
    path = saved("number,state,at\n" + "".join(f"{e[:-5]}2024-03-18 {e[-5:]}\n" for e in events))
    assert hourly(path, "at", one_per="number") == {9: 2, 11: 2}
    assert hourly(path, "at", one_per="number", where="state=Closed") == {10: 1}


def test_a_pivot_table_day_by_day(saved):
    path = saved("hour,4-Mar-2024,5-Mar-2024,6-Mar-2024\n8 AM,6,12,1\n9 AM,12,,2\n")
    days = read_days(path, pivot="rows", missing_counts="skip", stamp="end")
    np.testing.assert_array_equal(days.iloc[:, 7:9], [[6, 12], [12, np.nan], [1, 2]])


def test_a_pivot_table_with_hours_from_1_to_24():
    table = pd.DataFrame({"hour": range(1, 25), "4-Mar-2024": 2 * np.arange(100, 124), "5-Mar-2024": 0})
    for stamp in ("start", "end"):
        assert list(read_days(table, pivot="rows", stamp=stamp).mean()) == list(range(100, 124))
