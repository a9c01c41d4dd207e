"""A study's arrivals, service and patience: nothing that the user gave is spread or dropped in silence."""

import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest

from qlib import workbook
from qlib.distributions import Exponential, Gamma, Lognormal, Weibull
from qlib.time_varying import TimeVaryingQueue

CELL = """from typing import Optional
wait: float = 0.5
interval: int = 30
arrivals_per_hour: list[float] = [30, 60]
opens: Optional[str] = None
closes: Optional[str] = None
periodic: Optional[bool] = None
volume_scv: Optional[float] = None
last_days: Optional[int] = None
holdout: float = 0.0
mean: float = 5.0
scv: float = 0.5
law: str = "gamma"
mean_patience: Optional[float] = 6.0
patience_scv: float = 1.0
patience_law: str = "exponential"
file: Optional[str] = None
time: Optional[str] = None
count: Optional[str] = None
column: Optional[str] = None
wait_column: Optional[str] = None
unit: Optional[str] = None
where: Optional[str] = None
served: Optional[str] = None
abandoned: Optional[str] = None
"""


@pytest.fixture
def start(monkeypatch, tmp_path):
    """Start a study with these parameters; `rows` become its file."""
    monkeypatch.delenv("QLIB_OUTPUT", raising=False)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def start(rows=None, **passed):
        if rows is not None:
            pd.DataFrame(rows).to_csv(tmp_path / "log.csv", index=False)
            passed |= {"file": str(tmp_path / "log.csv"), "time": "t"} | (
                {"count": "n"} if "n" in rows else {}
            )
        cells = [CELL, "# Parameters\n" + "".join(f"{name} = {value!r}\n" for name, value in passed.items())]
        namespace = {"In": cells}
        for cell in cells:
            exec(cell, namespace)
        return workbook.Study("mine/study", namespace, "")

    with pd.option_context("display.width", 80), matplotlib.rc_context():
        yield start


@pytest.fixture
def said(capsys):
    return lambda: " ".join(capsys.readouterr().out.split())


def counts(table, minutes, first="09:00"):
    """Rows of a file, from a table with a row per day and a column per `minutes`."""
    days, slots = np.shape(table)
    dates = pd.date_range(f"2024-01-01 {first}", periods=days).to_numpy()
    return {
        "t": (dates[:, None] + np.arange(slots) * np.timedelta64(minutes, "m")).ravel(),
        "n": np.ravel(table),
    }


def test_a_last_short_slot_is_not_spread_over_its_interval(start, said):
    day = start(counts(np.full((12, 13), 50), 5)).arrivals()
    assert (day.opens, day.length, day.intervals) == (540, 90, 3)
    assert day.rates.tolist() == [10] * 13 + [0] * 5
    assert day.recorded.shape == (12, 18) and day.per_interval(day.recorded).iloc[0].tolist() == [
        300,
        300,
        50,
    ]
    assert "stop at 10:05" in said()


def test_a_log_that_stops_early_in_an_interval_is_told_from_chance(start):
    def log(per_day):
        times = pd.date_range("2024-01-01 09:00", periods=12).repeat(per_day)
        return {"t": times + pd.to_timedelta(np.tile(np.linspace(0, 34, per_day), 12), "min")}

    assert np.flatnonzero(start(log(70)).arrivals().rates).max() == 6
    few = {"t": ["2024-01-01 09:01", "2024-01-01 09:20", "2024-01-01 09:31"]}
    assert start(few).arrivals().rates == pytest.approx([2 / 30, 1 / 30])


def test_daily_totals_need_opening_hours_or_a_profile(start, said):
    rows = {"t": pd.date_range("2024-03-04", periods=12).date, "n": 480}
    with pytest.raises(ValueError, match="no times of day.*opens and closes.*arrivals_per_hour"):
        start(rows).arrivals()
    assert start(rows, opens="09:00", closes="17:00").arrivals().rates == pytest.approx([1] * 16)
    assert "WARNING: The file has no times of day" in said()
    day = start(rows, opens="09:00", closes="11:00", arrivals_per_hour="1,3").arrivals()
    assert day.rates == pytest.approx([2, 2, 6, 6]) and set(day.recorded.sum(axis=1)) == {480}


def test_a_thin_hour_gives_a_variation_that_the_model_takes(start):
    table = np.random.default_rng(0).poisson(20, (20, 4))
    table[2:, 0] = 0
    with pytest.warns(UserWarning, match="Around 08:00 customers came on few of the days"):
        day = start(counts(table, 60, "08:00")).arrivals()
    queue = TimeVaryingQueue(day.length, day.rates, [1], Exponential(1), volume_scv=day.volume_scv)
    assert queue.volume_scv[0] == 4 and queue.volume_scv[2:].max() < 0.5


def test_hourly_counts_in_half_hours_keep_their_variation(start, said):
    rng = np.random.default_rng(0)
    day = start(counts(rng.poisson(rng.gamma(25, 1 / 25, (400, 1)) * [20, 30, 20, 10]), 60)).arrivals()
    assert day.volume_scv.mean() == pytest.approx(0.04, abs=0.012)
    assert day.recorded.shape == (400, 4) and len(day.rates) == 8
    assert "Each count covers 60 minutes, and is spread evenly" in said()


@pytest.mark.filterwarnings("ignore:with . days of data")
def test_the_latest_days_are_kept_from_the_fit(start, said):
    table = np.repeat([[999], [60], [120]], [4, 9, 3], axis=0) * [1, 1, 1]
    day = start(counts(table, 60), last_days=12, holdout=0.25, closes="11:00").arrivals()
    assert (len(day.fit), len(day.test), day.customers) == (9, 3, 120)
    assert day.fitted_to(day.test).customers == 240
    assert "75 arrivals a day fall outside opening hours" in said()


def test_a_night_continues_on_the_next_date(start):
    table = np.repeat(np.arange(1, 13)[:, None], 24, axis=1)
    day = start(counts(table, 60, "00:00"), opens="22:00", closes="02:00").arrivals()
    assert day.recorded.iloc[0].tolist() == [1, 1, 2, 2]


OUTCOMES = {
    "t": pd.date_range("2024-01-01 09:00", periods=8, freq="421s"),
    "outcome": ["served", "served", "served", "abandoned"] + ["test"] * 4,
    "wait": [0, 30, 90, 60, 0, 0, 0, 0],
    "talk": [60, 120, 180, 0, 0, 0, 0, 0],
}
COLUMNS = {"column": "talk", "wait_column": "wait", "unit": "s"}
COLUMNS |= {"served": "outcome=served", "abandoned": "outcome=abandoned"}


def test_a_third_outcome_is_not_demand(start, said):
    assert start(OUTCOMES, **COLUMNS).arrivals().customers == pytest.approx(4)
    assert "WARNING: Left out of the arrivals: 4 rows" in said()


def test_waits_give_the_patience_and_the_record(start, said):
    study = start(OUTCOMES, **COLUMNS)
    assert (study.service().mean, study.patience().mean) == pytest.approx((2, 3))
    record = study.record()
    assert (record.service_level, record.abandonment, record.mean_wait) == pytest.approx((0.5, 0.25, 2 / 3))
    assert "50.0% were served within 0.5 min, and 25.0% gave up" in said()
    assert start().record() is None


def test_the_record_covers_the_days_and_hours_that_are_planned_for(start):
    times = ["2024-01-01 09:10", "2024-01-02 09:10", "2024-01-02 09:40", "2024-01-02 11:10"]
    rows = {"t": times, "outcome": "served", "wait": [99, 10, 50, 99]}
    study = start(rows, wait_column="wait", unit="s", served="outcome=served", last_days=1, closes="10:00")
    study.arrivals()
    assert (study.record().customers, study.record().service_level) == (2, 0.5)
    assert study.record(hours=(540, 570)).service_level == 1


def test_each_law_is_named(start, said):
    study = start(law="weibull", mean_patience=2, patience_scv=2)
    assert study.service(study.family()) == Weibull(5, 0.5) and study.patience(Gamma) == Gamma(2, 2)
    text = said()
    assert "Weibull, with mean 5" in text and "gamma, with mean 2" in text
    assert start(patience_scv=2, patience_law="lognormal").patience(Gamma) == Lognormal(6, 2)
    assert start(mean=3).patience() is None
    with pytest.raises(ValueError, match="law.*gamma"):
        start(law="gama").family()


@pytest.mark.parametrize(
    ("rows", "passed", "name"),
    [
        (None, {"column": "talk"}, "column"),
        (None, {"mean": 3, "patience_scv": 2}, "patience_scv"),
        (None, {"law": "lognormal", "scv": 1}, "law"),
        (OUTCOMES, {"unit": "s"}, "unit"),
        (OUTCOMES, {"arrivals_per_hour": "5,5"}, "arrivals_per_hour"),
        (OUTCOMES, COLUMNS | {"mean": 3}, "mean"),
        (OUTCOMES, COLUMNS | {"mean_patience": 3}, "mean_patience"),
    ],
)
def test_a_parameter_without_effect_is_named(start, said, rows, passed, name):
    study = start(rows, **passed)
    study.arrivals(), study.service(study.family()), study.patience()
    assert f"WARNING: The parameter {name} is ignored" in said()


def test_a_closing_time_that_may_mean_the_afternoon_is_questioned(start):
    with pytest.warns(UserWarning, match="16.5 hours.*If you mean 13:00"):
        start(opens="08:30", closes="1:00").day_length()
    with warnings.catch_warnings(action="error"):
        assert start(opens="08:30", closes="1:00 PM").day_length() == 270
        assert start(opens="22:00", closes="06:00").day_length() == 480


def test_the_remedy_for_bare_arrival_times_names_the_studys_parameter(start):
    with pytest.raises(ValueError, match="pass time_unit='s'"):
        start({"t": [30.5, 4000.5, 7000.5]}).arrivals()
