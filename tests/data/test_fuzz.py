"""Seeded random input gives the right value or a ValueError of ours, never another exception."""

import datetime as dt
import random
import traceback

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

from qlib.data import read_arrivals, read_durations, read_table
from qlib.data.cells import shapes, spelling

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SEEDS = [
    *(
        "2024-03-18 14:15:09.25+01:00",
        "3/18/24 2:15 PM",
        "18. März 2024 14:15",
        "20240318141500",
        "18.03.2024",
    ),
    *(
        "1710771300",
        "45369.5",
        "14:15",
        "24:00",
        "2:00 - 2:30 PM",
        "1,234.5",
        "1.234",
        "0,123",
        "-12 345",
        "1e5",
    ),
    *("1 Day 2 Hours", "PT5M", ":45", "1:05:30", "n/a", "", "8", "990201"),
]
LETTERS = [
    *"0123456789" * 3,
    *" :-/.,+'\"TZamp e()=<>\n\t\0é٣²½İ\xa0−",
    "999999999999",
    "e400",
    " and ",
    " or ",
]


def mutated(rng, text):
    for _ in range(rng.choice([0, 1, 1, 2, 4])):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice([*LETTERS, "", ""]) + text[at + rng.randrange(2) :]
    return text


def attempt(read, *arguments, **options):
    """The result, or None for a refusal that the readers wrote themselves."""
    try:
        return read(*arguments, **options)
    except ValueError as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        assert "qlib" in last.filename and last.line.startswith("raise"), (arguments, options)
        return None


@pytest.mark.parametrize("kind", ["S", "O"])
def test_whole_columns_read_as_single_cells_do(kind):
    rng = random.Random(0)
    texts = [mutated(rng, rng.choice(SEEDS)) for _ in range(4000)]
    texts = [text for text in texts if kind == "O" or text.isascii()]
    raw = np.array(texts, kind)
    (point, comma, blank), stamps = shapes.numbers(raw), shapes.stamps(raw)
    assert np.isfinite(point).sum() > 300 < np.isfinite(stamps.seconds).sum()
    for index, text in enumerate(texts):
        plain = spelling.text(text)
        numbers = {mark: value for mark, value in spelling.number(plain).items() if np.isfinite(value)}
        found = {
            mark: values[index]
            for mark, values in ((".", point), (",", comma))
            if values[index] == values[index]
        }
        assert (found, blank[index]) == (numbers, spelling.is_blank(text)), text
        stamp = spelling.stamp(plain)
        assert (stamp is None) == (stamps.bad[index] or blank[index]), text
        if stamp:
            seconds = np.nan if stamp.seconds is None else stamp.seconds
            assert stamps.seconds[index] == pytest.approx(seconds, abs=1e-8, rel=0, nan_ok=True), text
            assert [*stamps.dates, None][stamps.date[index]] == stamp.date, text
            assert [*stamps.zones, None][stamps.zone[index]] == stamp.zone, text


def test_random_moments_come_back_in_every_spelling():
    rng = random.Random(0)
    moments = [dt.datetime(1995, 1, 1) + dt.timedelta(seconds=rng.randrange(10**9)) for _ in range(100)]
    dates = [
        f"{{0:{form}}}".format for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%A, %B %d, %Y")
    ]
    dates += [
        lambda moment, language=language, width=width: format_date(moment, width, language)
        for language in spelling._LANGUAGES.split()
        for width in ("d MMM y", "long")
    ]
    for date in dates:
        clock = rng.choice([" %H:%M:%S", ", %I:%M:%S %p", " %H:%M:%S.000"])
        log = pd.DataFrame(
            {"start": "1995-01-01 00:00", "end": [date(m) + m.strftime(clock) for m in moments]}
        )
        expected = [(moment - dt.datetime(1995, 1, 1)).total_seconds() / 60 for moment in moments]
        assert list(read_durations(log, start="start", end="end")) == expected, log["end"][0]


def test_damaged_cells_and_files(saved):
    rng, read = random.Random(0), 0
    for _ in range(150):
        seed = rng.choice(SEEDS)
        frame = pd.DataFrame({name: [mutated(rng, seed), seed, seed] for name in "ab"}).assign(
            n=["1", "2", mutated(rng, "3")]
        )
        source = rng.choice([frame, saved(mutated(rng, frame.to_csv(index=False)))])
        unit, zone = rng.choice([None, None, "s", "h", "excel", "hhmm"]), rng.choice([None, "Europe/Berlin"])
        attempt(read_table, source)
        for result in (
            attempt(read_durations, source, "a", unit),
            attempt(read_durations, source, None, unit, "a", "b", zone=zone),
            attempt(
                read_arrivals, source, rng.choice(["a", "a,b"]), rng.choice([None, "n"]), unit=unit, zone=zone
            ),
        ):
            if result is not None:
                read += 1
                assert np.isfinite(result).all() and (result >= 0).all(), frame
    assert read > 30


def test_random_conditions_select_what_python_would():
    rng, numbers = random.Random(0), np.random.default_rng(0)
    frame = pd.DataFrame({"row": range(40), "a": numbers.integers(0, 5, 40), "b": numbers.integers(0, 5, 40)})
    frame["at"] = pd.Timestamp("2024-03-11") + pd.to_timedelta(numbers.integers(0, 5 * 24, 40), "h")
    frame["kind"] = numbers.choice(["x", "y or z"], 40)
    signs = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "=": "eq", "!=": "ne"}

    def condition(depth):
        if depth and rng.random() < 0.7:
            (left, first), (right, second) = condition(depth - 1), condition(depth - 1)
            if rng.random() < 0.5:
                return f"({left} or {right})", first | second
            return f"{left} and {right}", first & second
        sign, number = rng.choice(list(signs)), rng.randrange(5)
        return rng.choice(
            [
                (f"a{sign}{number}", getattr(frame["a"], signs[sign])(number)),
                (f"a {sign} b", getattr(frame["a"], signs[sign])(frame["b"])),
                (f"at{sign}2024-03-1{number}", getattr(frame["at"].dt.day, signs[sign])(10 + number)),
                ("kind='y or z'", frame["kind"] != "x"),
            ]
        )

    for _ in range(60):
        where, expected = condition(3)
        source = rng.choice([frame, frame.astype(str)])
        rows = attempt(read_durations, source, "row", "min", where=where)
        assert ([] if rows is None else list(rows)) == list(frame["row"][expected]), where
        attempt(read_arrivals, source, "at", where=mutated(rng, where))
        attempt(
            read_durations,
            source,
            "row",
            "min",
            where=f"{rng.choice(list(frame))}>{mutated(rng, rng.choice(SEEDS))}",
        )
