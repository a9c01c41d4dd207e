"""Try to make the sentences of the study false."""

import re

import numpy as np
import pandas as pd
import pytest

from qlib import steady_state
from qlib.distributions import Exponential, Lognormal
from tests.workbook.studies import run_study


def run(**passed):
    return run_study("priority/study", **{"customers": 50_000, "mean": 6, "scv": 1, **passed})


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_arrival_needs_what_erlang_c_says(seed):
    rng = np.random.default_rng(seed)
    hourly, limits = rng.uniform(10, 40, 2), rng.uniform([0.2, 1], [1, 10])
    found = run(arrivals_per_hour=hourly.tolist(), mean_wait=limits.tolist(), upgrades=bool(seed % 2))
    pooled = steady_state.SteadyQueue(hourly.sum() / 60, Exponential(6))
    assert (
        found.headline["servers_without_priorities"]
        == steady_state.staff(pooled, mean_wait=limits.min()).servers
    )
    assert (found.names["chosen"].mean_wait <= limits).all()


def test_the_order_of_arrival_may_need_fewer_servers_than_strict_priorities():
    found = run(arrivals_per_hour="30,5", mean_wait="9,9", upgrades=False)
    assert (found.headline["servers"], found.headline["servers_without_priorities"]) == (5, 4)
    assert re.search(r"with 4 servers, 1 fewer. Then the mean wait is 8.9 min", found.text)


def test_the_law_is_taken_and_a_wait_without_a_level_is_named():
    found = run(arrivals_per_hour="1,1", law="lognormal", scv=2, wait="20,30", service_level="0.8,0")
    assert found.names["laws"][0] == Lognormal(6, 2) and "lognormal, with mean 6" in found.text
    assert "The wait of class 2 is ignored" in found.text


def test_classes_of_the_file_that_are_left_out_are_named(tmp_path):
    pd.DataFrame({"kind": ["a", "b", "c"] * 2, "minutes": range(1, 7)}).to_csv(
        tmp_path / "log.csv", index=False
    )
    given = {"file": str(tmp_path / "log.csv"), "column": "minutes", "unit": "min", "by": "kind"}
    found = run(**given, classes="B,A", arrivals_per_hour="1,1", mean_wait=10)
    assert [law.mean for law in found.names["laws"]] == [3.5, 2.5]
    assert "not used: c" in found.text and "mean and scv are ignored" in found.text
