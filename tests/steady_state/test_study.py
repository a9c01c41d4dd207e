"""The Erlang calculator: try to make its sentences false."""

import re

import numpy as np
import pandas as pd
import pytest

from qlib.distributions import Exponential, Lognormal
from qlib.steady_state import SteadyQueue, solve
from qlib.workbook.running.catalogue import NOTEBOOKS
from tests.workbook.studies import hourly_counts, run_study


def run(**passed):
    found = run_study("steady_state/study", **{"customers": 100_000, **passed})
    return found.headline, found.text


def test_shrinkage():
    found, text = run(
        arrivals_per_hour=200, mean=3, wait=1 / 3, max_utilisation=0.85, shrinkage=0.3, servers=9
    )
    assert (found["servers"], found["people"]) == (14, 20)
    assert "Have 14 servers at work, which takes 20 people" in text
    assert "Today you have 9, which is 5 fewer. With those the line grows without end" in text
    assert "WARNING" not in text


def test_lines_without_waiting():
    found, text = run(arrivals_per_hour=200, mean=3, scv=0, max_queue=0, max_blocking=0.02)
    assert found["servers"] == 17
    assert "The usual rule, Erlang B, gives the same number" in text


def test_a_target_that_abandonment_meets_is_flagged():
    found, text = run(arrivals_per_hour=600, mean=5, mean_patience=2, mean_wait=0.5)
    assert found["servers"] < found["offered_load"] < found["usual_rule_servers"]
    assert "only because" in text


def test_a_small_population_and_nobody_at_all():
    assert run(arrivals_per_hour=0.1, mean=480, population=3, mean_wait=60)[0]["servers"] == 2
    assert run(arrivals_per_hour=0)[0]["servers"] == 1


def test_the_busiest_hour_of_a_log():
    log = pd.read_csv(path := NOTEBOOKS / "examples/synthetic_calls.csv", parse_dates=["arrival"])
    outcomes = {"served": "outcome=served", "abandoned": "outcome=abandoned"}
    found, text = run(file=str(path), time="arrival", wait_column="wait_s", unit="s", mean=5, **outcomes)
    busiest = log.arrival.dt.hour.value_counts().max() / log.arrival.dt.date.nunique()
    assert found["offered_load"] == pytest.approx(busiest / 60 * 5)
    assert f"its mean is {log.wait_s.sum() / 60 / (log.outcome == 'abandoned').sum():.3g} min" in text


def test_shrinkage_as_a_percentage_is_refused():
    with pytest.raises(ValueError, match="write 30% as 0.3"):
        run(shrinkage=30)


@pytest.mark.parametrize("seed", range(5))
def test_the_numbers_as_they_are_written_hold(seed):
    rng = np.random.default_rng(seed)
    hourly, mean, patience = rng.uniform([10, 1, 2], [400, 8, 10]).tolist()
    _, text = run(arrivals_per_hour=hourly, mean=mean, mean_patience=patience, service_level=0.9)

    def level(hourly, servers, patience=patience):
        queue = SteadyQueue(hourly / 60, Exponential(mean), servers, patience and Exponential(patience))
        return solve(queue).service_level(0.5) if patience or queue.offered_load < servers else 0.0

    servers = int(re.search(r"Have (\d+) server", text)[1])
    assert level(hourly, servers - 1) < 0.9 <= level(hourly, servers)
    most = float(re.search(r"hold up to ([\d.]+)", text)[1])
    assert level(most * 1.002, servers) < 0.9 <= level(most, servers)
    rival = re.search(r"Erlang C, gives (\d+).*?With those, ([\d.]+)%", text)
    usual = int(rival[1]) if rival else servers
    assert level(hourly, usual - 1, None) < 0.9 <= level(hourly, usual, None)
    assert not rival or float(rival[2]) == pytest.approx(100 * level(hourly, usual), abs=0.05)


def test_daily_totals_are_not_spread_over_the_night(tmp_path):
    pd.DataFrame({"date": pd.bdate_range("2024-03-04", periods=8), "calls": 480}).to_csv(
        tmp_path / "days.csv"
    )
    given = {"file": str(tmp_path / "days.csv"), "time": "date", "count": "calls", "mean": 5}
    with pytest.raises(ValueError, match="no times of day.*opens and closes"):
        run(**given)
    found, text = run(**given, opens="09:00", closes="17:00")
    assert found["servers"] == 8 and "spread from 09:00 to 17:00" in text


def test_the_busiest_weekday_is_named_and_the_remedy_works(tmp_path):
    given = hourly_counts(tmp_path, np.tile([[90, 300]] + [[90, 150]] * 6, (2, 1)))
    text = run(**given)[1]
    assert "10:00 to 11:00" in text and "Monday, with 300 an hour" in text and "WARNING: Mondays miss" in text
    assert f"It needs {run(**given, weekdays='Mon')[0]['servers']} servers" in text


@pytest.mark.parametrize(("servers", "verdict"), [(3, "model disagrees"), (6, "model agrees")])
def test_the_model_is_held_against_the_record(tmp_path, servers, verdict):
    times = pd.date_range("2024-01-01 09:00", periods=40, freq="89s")
    pd.DataFrame({"t": times, "wait": 0, "outcome": "served"}).to_csv(tmp_path / "log.csv")
    given = {"file": str(tmp_path / "log.csv"), "time": "t", "wait_column": "wait", "unit": "s"}
    text = run(**given, served="outcome=served", servers=servers)[1]
    assert "100.0% and 0.0% were recorded" in text and verdict in text


def test_the_law_is_named_and_a_limit_without_effect_too():
    found = run_study(
        "steady_state/study", law="lognormal", scv=2, max_queue=0, max_blocking=0.1, customers=100_000
    )
    assert found.names["service"] == Lognormal(3, 2) and "lognormal, with mean 3" in found.text
    assert "max_abandonment is ignored, because nobody gives up" in run(max_abandonment=0.1, wait=0.5)[1]


def test_the_cheapest_number_and_a_limit_on_the_stay():
    given = {"arrivals_per_hour": 66, "mean": 2, "server_cost": 9, "wait_cost": 18}
    found, text = run(**given)
    costs = {n: 9 * n + 18 * solve(SteadyQueue(1.1, Exponential(2), n)).mean_queue for n in range(3, 12)}
    assert found["servers"] == min(costs, key=costs.get) == 4 and f"an hour costs {costs[4]:.2f}" in text
    assert "targets hold" not in text and found["cost_per_hour"] == pytest.approx(costs[4])
    assert run(**given, service_level=0.95)[0]["servers"] == 5
    assert run(arrivals_per_hour=45, mean=4, time_in_system=5)[0]["servers"] == 5


def test_the_usual_rule_ignores_bursts_but_is_judged_with_them():
    found = run_study("steady_state/study", arrival_scv=3, customers=100_000)
    options = found.names["options"]
    assert found.headline["usual_rule_servers"] == 13 < found.headline["servers"]
    assert options["served within 30 seconds (%)"][13] < 80 and "gamma gaps of SCV 3" in found.text
    poisson = solve(SteadyQueue(200 / 60, Exponential(3), 13))
    assert options["by Kingman (min)"][13] == pytest.approx(2 * poisson.mean_wait)
    assert run(arrival_scv=0)[0]["servers"] < 13


def test_a_weekday_that_is_busier_by_chance_is_no_cause_for_a_warning(tmp_path):
    text = run(**hourly_counts(tmp_path, [[212, 100]] + [[202, 100]] * 6))[1]
    assert "It needs 14 servers. That difference may be chance" in text and "WARNING" not in text
