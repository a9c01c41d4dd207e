"""`rerun` gives the numbers of `paper` at the paper's settings, and its experiments take others."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

from notebooks.priority import experiments
from qlib.distributions import Erlang
from qlib.priority import PriorityQueue, solve

PAPER = Path(__file__).parents[2] / "figures" / "priority"


def test_rerun_and_paper_agree(tmp_path):
    words = ["run", "priority/rerun", "-p", "items", "table_2,table_6,figure_1", "--out", tmp_path]
    subprocess.run([sys.executable, "-m", "qlib", *words], check=True, capture_output=True)

    def both(ours, paper=None):
        return pd.read_csv(tmp_path / f"priority/rerun/{ours}.csv"), pd.read_csv(
            PAPER / f"{paper or ours}.csv"
        )

    ours, paper = both("table_2_summary", "table_2")
    assert_allclose(ours.iloc[:, 1:], paper.iloc[:, 1:], 1e-6)
    ours, paper = both("table_6")
    assert_allclose(ours[["premium on time %", "standard mean wait"]], paper.iloc[:, 3:], 1e-6)
    ours, paper = both("figure_1")
    assert_allclose(ours["AVA1"].to_numpy().reshape(-1, 4), paper.filter(like="AVA1"), 1e-6)


def test_twelve_servers_and_four_classes():
    table = experiments.wait_errors([12], [0.8, 1.2], [0.5], ["1:2:3:4"], moment=1)
    queue = PriorityQueue([0.96, 1.92, 2.88, 3.84], 12, Erlang(2, 1))
    assert_allclose(table["value"][:4], solve(queue).conditional_mean)
    assert_allclose(table["AVA1"][:4], solve(queue, "ava1", scale_service=True).conditional_mean)
    assert table["reason"].str.contains("unstable").tolist() == [False] * 4 + [True]
    assert len(experiments.summary(experiments.by_method(table), "measure")) == 4


def test_a_simulated_case_does_not_depend_on_its_place():
    alone, second = (
        experiments.wait_errors([2], [0.5], scvs, ["1:1"], ["Williams"]) for scvs in ([0], [1, 0])
    )
    assert (
        set(alone["yardstick"]) == {"simulation"} and alone["value"].tolist() == second["value"].tolist()[4:]
    )


@pytest.mark.parametrize("split", [yaml.safe_load("1:3:6"), "3786", "1:-1", "0:0", "1;2", "1:"])
def test_a_split_that_is_no_split_is_refused(split):
    with pytest.raises(ValueError, match="joined by colons.*quotes"):
        experiments.wait_errors([3], [0.8], [0.5], ["1:1", split])
