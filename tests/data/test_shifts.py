"""Tables of shifts as people type them: read rightly, or refused with the row and the column."""

import datetime

import numpy as np
import pytest

from qlib.data import read_days, read_shifts

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HOURS = [[480, 990], [690, 1200]]


@pytest.mark.parametrize(
    "content",
    [
        "start,end\n8:00 AM,4:30 PM\n11:30 AM,8:00 PM\n",
        "start,end\n8.00,16.30\n11.30,20.00\n",
        "Start;End\n8,00;16,30\n11,30;20,00\n",
        "name,start-time,end-time\nA,800,1630\nB,1130,2000\n",
        "Rota 2024\n\nShift,From,To\nA,8am,4.30pm\nB,11h30,20h\n",
        [["Start", "End"], [datetime.time(8), datetime.time(16, 30)], [11.5 / 24, 20 / 24]],
        [["StartTime", "EndTime"], [8, 16.3], [11.3, 20]],
    ],
)
def test_clock_times(saved, content):
    shifts = read_shifts(saved(content))
    assert shifts[["start", "end"]].to_numpy().tolist() == HOURS
    assert shifts["breaks"].tolist() == [[], []] and shifts["days"].tolist() == [tuple(range(7))] * 2
    assert shifts[["cost", "max_people"]].isna().all(axis=None) and not shifts["min_people"].any()


@pytest.mark.parametrize(
    ("titles", "first", "second"),
    [
        ("break_start,break_end", "12:00,13:00", "15:00,16:00"),
        ("Lunch start,Lunch end", "12:00,13:00", "15:00,16:00"),
        ("break-start,break-end", "12:00,13:00", "15:00,16:00"),
        ("Break 1 start,Break 1 end,Break 2 start,Break 2 end", "12:00,13:00,,", ",,15:00,16:00"),
        ("break,break_duration", "12:00,60", "15:00,1:00"),
        ("Meal at,Meal (hours)", "noon,1", "3 PM,1"),
        ("breaks", "12:00-13:00", "15:00 to 16:00"),
    ],
)
def test_breaks(saved, titles, first, second):
    shifts = read_shifts(saved(f"start,end,{titles}\n08:00,16:30,{first}\n11:30,20:00,{second}\n"))
    assert shifts["breaks"].tolist() == [[(720, 780)], [(900, 960)]]


def test_costs_limits_and_people(saved):
    text = "name,start,end,Cost (EUR),max_nurses,min-people,people\n"
    text += "Early,8,16,€150.50,3,,2\nLate,12,20,210,,1,4\n"
    shifts = read_shifts(saved(text))
    assert shifts["name"].tolist() == ["Early", "Late"] and shifts.index.tolist() == [2, 3]
    numbers = shifts[["cost", "min_people", "max_people", "people"]].to_numpy()
    np.testing.assert_array_equal(numbers, [[150.5, 0, 3, 2], [210, 1, np.nan, 4]])


def test_a_night_shift_runs_past_midnight(saved):
    text = 'start,end,breaks\n22:00,06:00,"23:45-00:15, 03:00-03:30"\n16:00,24:00,\n08:00,08:00,\n'
    shifts = read_shifts(saved(text))
    assert shifts["end"].tolist() == [1800, 1440, 1920]
    assert shifts["breaks"].iloc[0] == [(1425, 1455), (1620, 1650)]


@pytest.mark.parametrize(
    "text",
    [
        "start,end,monday,tuesday,wednesday,thursday,friday,saturday,sunday\n8,16,1,1,1,1,1,0,0\n8,16,0,0,0,0,0,1,1\n",
        "start,end,Mon,Tue,Wed,Thu,Fri,Sat,Sun\n8,16,x,x,x,x,x,,\n8,16,,,,,,yes,TRUE\n",
        'start,end,days\n8,16,Mon - Fri\n8,16,"Sat, Sun"\n',
        "start,end,Weekdays\n8,16,weekdays\n8,16,Saturday and Sunday\n",
    ],
)
def test_days(saved, text):
    assert read_shifts(saved(text))["days"].tolist() == [(0, 1, 2, 3, 4), (5, 6)]


@pytest.mark.parametrize("title", ["Skill", "Cost per hour", "max_hours", "Paid break"])
def test_a_column_that_is_not_used_is_named(saved, title):
    with pytest.warns(UserWarning, match=f"not used: '{title}'"):
        shifts = read_shifts(saved(f"start,end,{title}\n08:00,16:30,20\n"))
    assert shifts[["cost", "max_people"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end\n8:00,4:30\n11:30,8:00\n", "row 2, column 'end'.*20.5 hours.*AM or PM"),
        ("start,end\n오전 8:00,오후 4:30\n오후 1:00,오후 9:00\n", "row 2, column 'start'.*clock time"),
        ("start,end\n8.5,16.5\n", "row 2, column 'start'.*clock time"),
        ("start,end\n540,1020\n", "row 2, column 'start'.*clock time"),
        ("start,end,break_start,break_end\n08:00,16:30,12:00,\n", "row 2, column 'break_end' is blank"),
        ("start,end,break_start,break_end\n08:00,16:30,,13:00\n", "row 2, column 'break_start' is blank"),
        ("start,end,cost\n08:00,16:30,150\n11:30,20:00,\n", "row 3, column 'cost' is blank"),
        ("start,end,break_minutes\n08:00,16:30,30\n", "row 2, column 'break_minutes'.*give its start"),
        ("start,end,lunch\n08:00,16:30,1:00-1:30\n", "row 2, column 'lunch'.*outside its shift"),
        ("start,end,min,max\n08:00,16:30,4,3\n", "row 2, column 'min'"),
        ("start,end,Mon,Tue\n08:00,16:30,4,3\n", "row 2, column 'Mon'.*tick"),
        ("start,end\n08:00,16:30\n11:30,\n", "row 3, column 'end' is blank"),
        ("start,hours\n08:00,8\n", "needs a column named 'end'"),
    ],
)
def test_what_is_unclear_is_refused(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_shifts(saved(text))


def test_helper_columns_of_a_pivot_table_are_no_days(saved):
    text = "Hour,Monday,Tuesday,Wednesday,Total,Avg,Minutes between calls\n"
    text += "09:00,10,20,30,60,20,3\n10:00,40,50,60,150,50,1.2\n"
    with pytest.warns(UserWarning, match="left out: 'Minutes between calls'"):
        assert read_days(saved(text), pivot="rows").sum(axis=1).tolist() == [50, 70, 90]


def test_a_pivot_table_takes_its_dates_from_its_labels(saved):
    text = "Row Labels,1-Jan,2-Jan\n2014,3,7\n9 AM,1,3\n10 AM,2,4\n2015,11,15\n9 AM,5,7\n10 AM,6,8\n"
    totals = read_days(saved(text), pivot="rows").sum(axis=1)
    assert read_days(saved(text), pivot="rows", weekdays="Thu").sum(axis=1).tolist() == [7, 11]
    assert totals.rename(str).to_dict() == {
        f"{day} 00:00:00": total
        for day, total in {"2014-01-01": 3, "2014-01-02": 7, "2015-01-01": 11, "2015-01-02": 15}.items()
    }


@pytest.mark.parametrize(
    "top",
    [
        "# Exported by the switchboard, for t, n and more\n# second line\nt,n\n",
        "# Columns: t,n\n#\nt,n\n",
        "# source; tool; version; 2\n\nt,n\n",
        "#t,n\n",
    ],
)
def test_comments_above_the_header(saved, top):
    path = saved(top + "2024-01-01 09:00,4\n2024-01-01 10:00,6\n")
    assert read_days(path, "#t" if top.startswith("#t") else "t", "n").sum().sum() == 10
