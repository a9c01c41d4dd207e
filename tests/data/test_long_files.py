"""Most of a long file is read in blocks by pandas. That must change no result and no message."""

import random
import warnings

import pytest

from qlib.data import read_durations, read_table
from qlib.data.files import delimited

ODD_LINES = [
    *(
        "id,t,note",
        "Total,99,",
        ", grand total,",
        "# a note",
        "#7",
        "#7,5,",
        "",
        " , ,\t",
        "7",
        ",5,",
        "7,5,x,",
    ),
    *(
        "7,5,x,y",
        '7,5,"a,b"',
        '7,5,"two\nlines"',
        '7,5,"open',
        '7, "5",a""b',
        "7,x,",
        "7,5,März",
        "\ufeff7,5,",
    ),
    *("7,5," + "long" * 30, "Sumi,5,", "7,5,a\rb", "7,5,\0", "\xa0,,"),
]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 300)


def outcome(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = list(read_durations(path, "t", "min", where="note!=x")), read_table(path).to_csv()
        except ValueError as error:
            result = str(error)
    return result, [str(warning.message) for warning in caught]


def test_blocks_read_as_rows_do(saved, monkeypatch):
    rng = random.Random(0)
    for odd in ODD_LINES:
        lines = ["id,t,note", *(f"C{row},{row % 7}.5,{rng.choice('xy')}" for row in range(300))]
        lines[rng.randrange(230, 300)] = odd
        path = saved(rng.choice(["\n", "\r\n"]).join(lines) + rng.choice(["", "\n"]))
        with monkeypatch.context() as patch:
            patch.setattr(delimited.Records, "columns", lambda *_: None)
            expected = outcome(path)
        assert outcome(path) == expected, odd


def test_a_clean_file_is_not_read_row_by_row(saved, monkeypatch):
    monkeypatch.delattr(delimited.Records, "rows")
    path = saved("id;t;note\r\n" + "".join(f'#{row};"{row},5";Köln\r\n' for row in range(500)))
    assert list(read_durations(path, "t", "min", where="note=köln")) == [row + 0.5 for row in range(500)]


def test_rows_far_down_are_named_by_their_numbers(saved):
    lines = ["id,t", *(f"{row},5" for row in range(900))]
    odd = {300: "id,t", 400: "Total,99", 500: "# a note", 600: " , ", 700: "7", 800: "7,x"}
    text = "\n".join(odd.get(number, line) for number, line in enumerate(lines, 1))
    with pytest.warns(UserWarning) as caught:
        assert list(read_durations(saved(text), "t", "min", where="t!=x")) == [5] * 894
    assert [str(one.message).partition("skipped ")[2] for one in caught] == ["(row 400, 500)", "(row 700)"]
    for cell, message in {"7,5,5": "row 800: 3 cells", '7,"5': "row 800.*stray quote"}.items():
        with pytest.raises(ValueError, match=message):
            read_durations(saved(text.replace("7,x", cell)), "t", "min")
