import pytest

from qlib.data import read_days, read_durations

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FILE = """n,kind,wait (s),at,Start,End,talk,served
1,Eye (left),0,18/03/2024 09:00,09:00,09:05,0:05:00,1
2,Eye,10,19/03/2024 00:00,09:10,09:09,0:00:30,2
3,served,20,19/03/2024 17:30,09:20,10:00,25:00:00,0
4,Hip,,01/04/2024 08:00,,09:00,,5
"""


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("at>=2024-03-19", "234"),
        ("at<=2024-03-19", "123"),
        ("at>2024-03-19", "4"),
        ("at=2024-03-19", "23"),
        ("at != 2024-03-19", "14"),
        ("at>=20240319", "234"),
        ("at>='2024-03-19 12:00'", "34"),
        ("at<01/04/2024", "123"),
        ("at>=9:00 and at<5 PM", "1"),
        ("End>Start", "13"),
        ("End<=Start", "2"),
        ("n=served", "12"),
        ("served>n", "4"),
        ("kind=served", "3"),
        ("talk>1min", "13"),
        ("talk>=0:05:00", "13"),
        ("(n=1 or n=2) and wait (s)>5", "2"),
        ("n=1 or n=2 and wait (s)>5", "12"),
        ("(wait (s)>5)AND((n=2)or(n=4))", "2"),
        ("(kind=Eye (left)) or (kind=Hip and (n<2 or n>3))", "14"),
        ("kind=Eye (left)", "1"),
        ("wait (s)=", "4"),
    ],
)
def test_conditions(saved, where, rows):
    assert list(read_durations(saved(FILE), "n", "min", where=where)) == list(map(int, rows))


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("(n=1", "never closed"),
        ("n=1) or n=2", "do not match"),
        ("(" * 1000 + "n=1" + ")" * 1000, "too deep"),
        ("n>1 and", "not a comparison"),
        ("n>__import__('os').getpid()", "not a comparison"),
        ("kind>3", "row 2, column 'kind': 'Eye \\(left\\)' is not a number"),
        ("Start>2024-03-19", "cannot be compared"),
    ],
)
def test_bad_conditions(saved, where, message):
    with pytest.raises(ValueError, match=message):
        read_durations(saved(FILE), "n", "min", where=where)


def test_an_ambiguous_date_is_not_guessed(saved):
    with pytest.raises(ValueError, match="ambiguous; write it as in"):
        read_days(saved("at\n2024-03-18 09:00\n"), "at", where="at>01/02/2024")


@pytest.mark.parametrize("where", ["opened!=?", "opened>=2024-03-18 and opened!=?", "state!=Lost"])
def test_a_row_that_is_left_out_may_hold_anything(saved, where):
    path = saved(
        "state,opened,resolved\nClosed,18-03-2024 09:00,18-03-2024 10:00\nNew,18-03-2024 09:30,?\nLost,?,?\n"
    )
    assert read_days(path, "opened", where=where).sum().sum() == 2
    both = "resolved>opened and resolved!=?"
    assert list(read_durations(path, start="opened", end="resolved", where=both)) == [60]
    with pytest.raises(ValueError, match="row 4, column 'opened': '\\?' is not a date"):
        read_days(path, "opened", where="opened>=2024-03-18")
