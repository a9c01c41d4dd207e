"""The study and the roster notebook on files like those of users, run in this process to save a kernel."""

import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest

from qlib.workbook.running.catalogue import bundled_notebooks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a notebook with parameters, up to the cell that holds `until`. Returns its names and its text."""
    matplotlib.use("agg")
    monkeypatch.delenv("QLIB_OUTPUT", raising=False)
    monkeypatch.setattr("qlib.workbook.notebook.parameterised.setup", lambda: None)
    monkeypatch.setattr(
        "qlib.workbook.Study.figure", lambda _, name, figure, *rest: matplotlib.pyplot.close(figure)
    )
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def run(name, until="study.headline(", **passed):
        document = bundled_notebooks()[f"time_varying/{name}"].document
        cells = [cell.source for cell in document.cells if cell.cell_type == "code"]
        cells.insert(1, "# Parameters\n" + "".join(f"{key} = {value!r}\n" for key, value in passed.items()))
        names = {"In": cells[:2]}
        for cell in cells:
            exec(cell, names)
            if until in cell:
                return names, " ".join(capsys.readouterr().out.split())

    return run


def written(tmp_path, name="log.csv", **columns):
    pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
    return str(tmp_path / name)


def every(minutes, rows, start="2024-03-18 09:00"):
    return pd.date_range(start, periods=rows, freq=f"{minutes}min")


def test_the_examples_patience_is_not_lent_to_another_day(run):
    own = {"arrivals_per_hour": "24,24", "interval": 120, "mean": 30, "wait": 30, "runs": 200}
    names, text = run("study", **own)
    assert names["patience"] is None and names["best"].servers.mean() > 12
    assert "Nobody gives up" in text and "WARNING" not in text
    names, text = run("study", **own, mean_patience=6)
    assert "WARNING: The target is met only because customers give up" in text


def test_where_holds_for_service_and_patience_too(run, tmp_path):
    queues, outcomes = ["Info", "Sales"] * 4, ["served"] * 6 + ["abandoned"] * 2
    talks, waits = [40, 400, 60, 800, 80, 600, 0, 0], [5, 100] * 4
    file = written(tmp_path, arrival=every(3, 8), queue=queues, outcome=outcomes, talk_s=talks, wait_s=waits)
    rows = {"where": "queue=Sales", "served": "outcome=served", "abandoned": "outcome=abandoned"}
    names, _ = run(
        "study",
        "Offered load",
        file=file,
        time="arrival",
        column="talk_s",
        wait_column="wait_s",
        unit="s",
        **rows,
    )
    assert (names["service"].mean, names["patience"].mean) == pytest.approx((10, 400 / 60))


def test_averages_per_interval_are_weighted(run, tmp_path):
    file = written(tmp_path, Interval=every(30, 4), Offered=[10, 90, 100, 10], AHT=[280, 320, 340, 260])
    names, _ = run(
        "study", "Offered load", file=file, time="Interval", count="Offered", column="AHT", unit="s", scv=0.5
    )
    assert (60 * names["service"].mean, names["service"].scv) == pytest.approx((324.76, 0.5), abs=0.01)


def test_unix_times_and_service_from_start_and_end(run, tmp_path):
    file = written(tmp_path, at=1710752400 + 600 * np.arange(6))
    assert run("study", "Offered load", file=file, time="at", unit="s")[0]["customers"] == pytest.approx(6)
    file = written(
        tmp_path,
        arrived=every(5, 6),
        answered=every(5, 6, "2024-03-18 09:01"),
        ended=every(5, 6, "2024-03-18 09:04"),
    )
    names, _ = run("study", "Offered load", file=file, time="arrived", start="answered", end="ended")
    assert names["service"].mean == pytest.approx(3)


def test_erlang_c_is_not_said_to_understaff_for_a_short_dip(run):
    names, text = run("study", '    "its lowest level"')
    at_noon = names["starts"].get_loc("12:00")
    assert names["plan"]["Erlang C"][at_noon] == "dips"
    assert not names["under"].any()


@pytest.mark.parametrize("name", ["study", "roster"])
def test_hourly_counts_of_many_days_give_their_variation(run, tmp_path, name):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(25, 1 / 25, (400, 1)) * [20, 30, 20, 10])
    times = every(1440, 400).to_numpy()[:, None] + np.arange(4) * np.timedelta64(1, "h")
    file = written(tmp_path, at=times.ravel(), calls=counts.ravel())
    names, _ = run(name, "estimate_volume_scv", file=file, time="at", count="calls")
    assert np.mean(names["variation"]) == pytest.approx(0.04, abs=0.012)


def test_a_plan_from_a_table_of_shifts_is_tested_on_unseen_days(run, tmp_path):
    counts = np.random.default_rng(0).poisson(np.repeat([[10], [15]], [15, 5], axis=0) * [1, 2, 2, 1])
    times = every(1440, 20).to_numpy()[:, None] + np.arange(4) * np.timedelta64(30, "m")
    given = {
        "file": written(tmp_path, at=times.ravel(), calls=counts.ravel()),
        "time": "at",
        "count": "calls",
    }
    table = {
        "Start": ["09:00", "09:00"],
        "End": ["11:00", "10:30"],
        "Cost": [40, 30],
        "Max people": [3, None],
    }
    breaks = {"Break start": ["10:00", None], "Break end": ["10:30", None]}
    names, text = run("roster", **given, shifts_file=written(tmp_path, "shifts.csv", **table, **breaks))
    a, b = names["plan"].people
    assert names["plan"].servers.tolist() == [a + b, a + b, b, a] and names["plan"].cost == 40 * a + 30 * b
    assert names["delivered"].daily.offered.tolist() == counts[15:].sum(axis=1).tolist()
    assert "WARNING: The plan misses its target in the replay" in text and "busier" in text
    with pytest.raises(ValueError, match="on duty from 10:30 to 11:00"):
        run("roster", **given, shifts_file=written(tmp_path, "short.csv", start=["09:00"], end=["10:30"]))
