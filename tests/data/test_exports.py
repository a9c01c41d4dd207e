"""What telephone systems, ticket systems and databases export."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from qlib.data import read_days, read_durations, read_durations_by, read_mean_duration, read_table
from qlib.data.files import sources

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*are in UTC")


def totals(*arguments, **options):
    """The arrivals by the date and time of their interval, or by its time alone."""
    days = read_days(*arguments, **options)
    counts = days.stack()
    dated = isinstance(days.index, pd.DatetimeIndex)
    return {
        str(day + time)[:16] if dated else str(time)[-8:-3]: n
        for (day, time), n in counts[counts > 0].items()
    }


def column(*cells):
    return pd.DataFrame({"at": cells})


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-18 14:15:00 EST",
        "2024-03-18 14:15:00.123456789 UTC+1",
        "2024-03-18 @ 14:15:00",
        "Mon Mar 18 2024 14:15:00 GMT+0100 (Central European Standard Time)",
        "18/Mar/24 2:15 PM",
        "18MAR2024 14:15",
        "18. März 2024 14:15",
        "Montag, 18. Mrz 2024 um 14:15 Uhr",
        "lundi 18 mars 2024 à 14h15",
        "18 de marzo de 2024, 14:15",
        "18 de março de 2024 14:15",
        "18 maart 2024 14:15",
        "18 marca 2024 14:15",
        "18 марта 2024 г., 14:15",
        "20240318141500",
        20240318141500,
        "202403181415",
        "20240318T141500Z",
        "2024-03-18 14:15 - 14:30",
        "3/18/2024 2:15 - 2:30 PM",
        1710771300,
        "1710771300.5",
        1710771300_000,
        1710771300_000_000,
        "1710771300000000000",
    ],
)
def test_spellings_of_a_moment(cell):
    assert totals(column(cell), "at", interval="15min") == {"2024-03-18 14:15": 1}


@pytest.mark.parametrize(
    ("cell", "start"),
    [
        ("2:00 PM - 2:30 PM", "14:00"),
        ("2-3pm", "14:00"),
        ("11:00 - 12:00PM", "11:00"),
        ("11:00 to 12:00 AM", "23:00"),
        ("14:00–14:30", "14:00"),
    ],
)
def test_a_range_counts_as_its_start(cell, start):
    assert totals(column(cell), "at") == {start: 1}


@pytest.mark.parametrize(
    ("cell", "zone", "hour"),
    [
        ("14:15 EST", "UTC", 19),
        ("14:15 CST", "America/New_York", 16),
        ("14:15 CST", "Asia/Shanghai", 14),
        ("14:15 MEZ", "Europe/London", 13),
        ("14:15 -05:00", "UTC", 19),
        ("14:15:00+0530", "UTC", 8),
    ],
)
def test_written_zones_are_converted(cell, zone, hour):
    assert totals(column(f"2024-03-18 {cell}"), "at", zone=zone) == {f"2024-03-18 {hour:02}:00": 1}


@pytest.mark.parametrize(
    ("cell", "minutes"),
    [
        ("1 Day 2 Hours", 1560),
        ("1 day, 2 hours, 5 minutes", 1565),
        ("P0DT0H5M0S", 5),
        (":45", 0.75),
        ("1.02:00:00", 1560),
    ],
)
def test_spellings_of_a_duration(cell, minutes):
    assert list(read_durations(column(cell))) == [minutes]


def test_a_unit_that_cannot_be_right_does_not_scatter_the_arrivals():
    stamps = column(*(1710752400000 + 600_000 * step for step in range(6)))
    with pytest.warns(UserWarning, match="unit='ms'"):
        assert totals(stamps, "at", unit="s") == {"2024-03-18 09:00": 6}
    assert totals(column("20240318141500"), "at", unit="s") == {"2024-03-18 14:00": 1}
    assert totals(stamps, "at", zone="Europe/Berlin") == {"2024-03-18 10:00": 6}
    assert list(read_durations(stamps.assign(end=stamps["at"] + 90_000), start="at", end="end")) == [1.5] * 6
    with pytest.raises(ValueError, match="row 2, column 'at': 0 is not a possible time"):
        read_days(column(1710752400, 1710752500, 0), "at")


@pytest.mark.parametrize(
    ("title", "clocks", "unit"),
    [
        ("Hour", (8, 9), None),
        ("Hour", (8, 9), "h"),
        ("t", (480, 540), "min"),
        ("t", ("0800", "0900"), "hhmm"),
    ],
)
def test_bare_times_of_day_keep_their_dates(saved, title, clocks, unit):
    rows = "".join(f"2024-03-{day},{clock},10\n" for day in (18, 19, 20) for clock in clocks)
    days = read_days(saved(f"Date,{title},Arrivals\n{rows}"), title, "Arrivals", unit=unit)
    assert days.iloc[:, 7:11].to_numpy().tolist() == [[0, 10, 10, 0]] * 3


@pytest.mark.parametrize("options", [{"time": "date,time", "unit": "excel"}, {"time": "time"}])
def test_a_spreadsheets_day_number_beside_a_clock(saved, options):
    path = saved("date,time,calls\n45369,08:00,60\n45369,09:00,60\n")
    assert totals(path, count="calls", **options) == {"2024-03-18 08:00": 60, "2024-03-18 09:00": 60}


def test_a_range_in_three_cells_takes_its_half_of_the_day_from_its_end(saved):
    path = saved(
        "Date:,3/18/2024\nSplit/Skill:,Desk\nTime,,,ACD Calls,Avg ACD Time\nTotals,,,60,2:00\n"
        "11:00,-,12:00PM,10,2:00\n12:00,-,1:00PM,20,:45\n1:00,-,2:00PM,30,2:30\n"
    )
    with pytest.warns(UserWarning, match="rows of totals"):
        assert totals(path, "Time", "ACD Calls") == {"11:00": 10, "12:00": 20, "13:00": 30}
    with pytest.warns(UserWarning, match="rows of totals|read as m:ss"):
        assert read_mean_duration(path, "Avg ACD Time", "ACD Calls", "min") == pytest.approx(110 / 60)


def test_averages_are_weighted_by_their_counts(saved):
    path = saved("Interval,Offered,AHT\n9:00,10,280\n9:30,90,320\n10:00,100,340\n10:30,10,260\n11:00,0,\n")
    assert 60 * read_mean_duration(path, "AHT", "Offered", "s") == pytest.approx(68200 / 210)
    with pytest.raises(ValueError, match="count above 0"):
        read_mean_duration(pd.DataFrame({"t": [5], "n": [0]}), "t", "n", "s")


def test_a_round_thousand_among_counts_is_a_thousand():
    counts = pd.DataFrame({"at": ["08:00", "09:00"], "n": ["999", "1,000"]})
    assert totals(counts, "at", "n") == {"08:00": 999, "09:00": 1000}


def test_durations_by_kind(saved):
    path = saved("visit,start,end\nreturn,09:00,09:10\nFirst,09:01,09:21\n,09:02,09:03\nfirst ,09:03,09:33\n")
    with pytest.warns(UserWarning, match=r"1 rows with no 'visit' are skipped \(row 4\)"):
        kinds = read_durations_by(path, "visit", start="start", end="end")
    assert [(kind, list(minutes)) for kind, minutes in kinds.items()] == [
        ("return", [10]),
        ("First", [20, 30]),
    ]


def test_one_duration_per_ticket(saved):
    assert list(read_durations(saved("id,t\nA,\nA,5\nA,5\nB,7\n"), "t", "min", one_per="id")) == [5, 7]


def test_an_end_before_its_start_is_told_from_midnight(saved):
    rows = [
        "09:00:00,09:05:00",
        "09:20:30,09:20:00",
        "23:58:00,00:06:00",
        "12:55:00,01:00:00",
        "21:00:00,0:00:00",
    ]
    path = saved("Start,End\n" + "\n".join(rows + rows[:1] * 4))
    with pytest.warns(UserWarning, match=r"3 rows end before they start.*\(row 3, 5, 6\)"):
        assert list(read_durations(path, start="Start", end="End")) == [5, 8, 5, 5, 5, 5]
    assert list(read_durations(saved("a,b\n22:00,06:00\n21:00,07:00\n"), start="a", end="b")) == [480, 600]


def test_the_advice_on_a_negative_duration_works(saved):
    path = saved("In,Out\n2024-03-18 09:00,2024-03-18 09:05\n2024-03-18 09:20,2024-03-18 09:19\n")
    with pytest.raises(ValueError, match="row 3.*where='Out>=In'"):
        read_durations(path, start="In", end="Out")
    assert list(read_durations(path, start="In", end="Out", where="Out>=In")) == [5]


def test_durations_across_summer_time(saved):
    path = saved("a,b\n2024-03-10 01:30,2024-03-10 03:30\n2024-11-03 01:50,2024-11-03 01:10\n")
    assert list(read_durations(path, start="a", end="b", zone="America/New_York")) == [60, 20]
    path = saved("a,b\n2024-03-10 01:30 CST,2024-03-10 03:30 CDT\n")
    assert list(read_durations(path, start="a", end="b")) == [60]


@pytest.mark.parametrize("top", [",North,,South,\nDate", "Date,North,North,South,South\n"])
def test_two_rows_of_headers(saved, top):
    path = saved(
        top + ",Attendance,Urgent,Attendance,Urgent\n18-Mar-24,240,24,120,12\n19-Mar-24,240,24,120,12\n"
    )
    names = ["Date", "North Attendance", "North Urgent", "South Attendance", "South Urgent"]
    assert list(read_table(path)) == names
    for count in ("south attendance", 4, "4"):
        assert set(read_days(path, "Date", count).mean()) == {5}
    with pytest.raises(ValueError, match="name 'North Attendance' or 'South Attendance'"):
        read_days(path, "Date", "Attendance")


def test_repeated_names(saved):
    path = saved("Key,Labels,Labels,Created\nT-1,a,b,18/Mar/24 9:15 AM\nT-2,a,,18/Mar/24 2:15 PM\n")
    assert list(read_table(path)) == ["Key", "Labels 1", "Labels 2", "Created"]
    assert totals(path, "Created", where="Labels 2=b") == {"2024-03-18 09:00": 1}


LOG = b"at\n2024-03-18 09:00\n2024-03-18 09:30\n"


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lzma.compress, lambda log: zipped(**{"a/log": log, "__MACOSX/x": ""})],
)
def test_packed_files(saved, pack):
    assert totals(saved(pack(LOG)), "at") == {"2024-03-18 09:00": 2}
    with pytest.raises(ValueError, match="not a readable"):
        read_table(saved(pack(LOG)[:-12]))


@pytest.mark.parametrize("pack", [gzip.compress, lambda log: zipped(log=log)])
def test_packed_files_fall_under_the_limits(saved, pack, monkeypatch):
    with pytest.raises(ValueError, match="unpacks to"):
        read_table(saved(pack(b"1\n" * 5_100_000)))
    monkeypatch.setattr(sources, "MAX_ROWS", 2)
    with pytest.raises(ValueError, match="limit of 2 rows"):
        read_table(saved(pack(LOG)))


def test_an_archive_of_several_files_or_of_a_workbook(saved):
    book = saved([["t"], [5]]).read_bytes()
    with pytest.raises(ValueError, match=r"\['log', 'book'\]; choose one with sheet="):
        read_table(path := saved(zipped(log=LOG, book=book)))
    assert len(read_table(path, sheet="log")) == 2
    assert list(read_table(path, sheet="book")["t"]) == list(read_table(saved(zipped(b=book)))["t"]) == [5]


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"at": pd.to_datetime(["2024-03-18 09:00Z", None]), "talk": [90, np.nan]})
    frame.to_parquet(path := tmp_path / "calls.parquet")
    assert read_table(path).equals(frame)
    with pytest.warns(UserWarning, match="calls.parquet: 1 rows with a blank"):
        assert totals(path, "at", zone="Europe/Paris") == {"2024-03-18 10:00": 1}
    assert list(read_durations(path, "talk", "s", where="talk>0")) == [1.5]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="not a readable Parquet"):
        read_table(path)


def test_parquet_without_pyarrow_says_what_to_install(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match="pip install pyarrow"):
        read_table(saved(b"PAR1\x15\x04"))


def test_a_unit_meant_for_durations_does_not_touch_times_that_are_spelled_out(saved):
    path = saved("date,entry\n990201,7:02:47\n990213,7:31:45\n")
    assert totals(path, "entry", unit="s", empty_days="skip") == {
        "1999-02-01 07:00": 1,
        "1999-02-13 07:00": 1,
    }
