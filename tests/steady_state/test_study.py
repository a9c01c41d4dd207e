"""The Erlang calculator, run in this process as papermill would run it."""

import warnings
from unittest import mock

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from qlib.workbook.running.catalogue import NOTEBOOKS, find


@pytest.fixture
def run(monkeypatch, capsys):
    monkeypatch.delenv("QLIB_OUTPUT", raising=False)
    monkeypatch.setattr("qlib.workbook.notebook.parameterised.setup", lambda: None)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))

    def run(**passed):
        cells = [
            cell.source for cell in find("steady_state/study").document.cells if cell.cell_type == "code"
        ]
        given = {"customers": 100_000, **passed}
        cells.insert(1, "# Parameters\n" + "".join(f"{name} = {value!r}\n" for name, value in given.items()))
        with (
            warnings.catch_warnings(action="default"),
            mock.patch("qlib.workbook.Study.headline") as headline,
        ):
            namespace = {"In": cells[:2]}
            for cell in cells:
                exec(cell, namespace)
        return headline.call_args.kwargs, " ".join(capsys.readouterr().out.split())

    return run


def test_shrinkage(run):
    found, text = run(
        arrivals_per_hour=200, mean=3, wait=1 / 3, max_utilisation=0.85, shrinkage=0.3, servers=9
    )
    assert (found["servers"], found["people"]) == (14, 20)
    assert "Have 14 servers at work, which takes 20 people" in text
    assert "Today you have 9, which is 5 fewer. With those the line grows without end" in text
    assert "WARNING" not in text


def test_lines_without_waiting(run):
    found, text = run(arrivals_per_hour=200, mean=3, scv=0, max_queue=0, max_blocking=0.02)
    assert found["servers"] == 17
    assert "The usual rule, Erlang B, gives the same number" in text


def test_a_target_that_abandonment_meets_is_flagged(run):
    found, text = run(arrivals_per_hour=600, mean=5, mean_patience=2, mean_wait=0.5)
    assert found["servers"] < found["offered_load"] < found["usual_rule_servers"]
    assert "only because" in text


def test_a_small_population_and_nobody_at_all(run):
    assert run(arrivals_per_hour=0.1, mean=480, population=3, mean_wait=60)[0]["servers"] == 2
    assert run(arrivals_per_hour=0)[0]["servers"] == 1


def test_the_busiest_hour_of_a_log(run):
    log = pd.read_csv(path := NOTEBOOKS / "examples/synthetic_calls.csv", parse_dates=["arrival"])
    outcomes = {"served": "outcome=served", "abandoned": "outcome=abandoned"}
    found, text = run(file=str(path), time="arrival", wait_column="wait_s", unit="s", mean=5, **outcomes)
    busiest = log.arrival.dt.hour.value_counts().max() / log.arrival.dt.date.nunique()
    assert found["offered_load"] == pytest.approx(busiest / 60 * 5)
    assert f"its mean is {log.wait_s.sum() / 60 / (log.outcome == 'abandoned').sum():.3g} min" in text


def test_shrinkage_as_a_percentage_is_refused(run):
    with pytest.raises(ValueError, match="write 30% as 0.3"):
        run(shrinkage=30)
