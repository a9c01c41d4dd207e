"""`rerun` gives the numbers of `paper` at the paper's settings, and its experiments take others."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
from numpy.testing import assert_allclose

from notebooks.iid_arrivals import experiments
from qlib.distributions import Erlang, Exponential, Gamma
from qlib.iid_arrivals import IIDArrivalQueue, simulate, solve

PAPER = Path(__file__).parents[2] / "figures" / "iid_arrivals"


def test_rerun_and_paper_agree(tmp_path):
    words = [
        "run",
        "iid_arrivals/rerun",
        "-p",
        "items",
        "figure_2,figure_3",
        "-p",
        "customers",
        "2",
        "--out",
        tmp_path,
    ]
    subprocess.run([sys.executable, "-m", "qlib", *words], check=True, capture_output=True)
    for name in ("figure_2.csv", "figure_3.csv"):
        paper = pd.read_csv(PAPER / name).query("customers == 2")
        assert_allclose(pd.read_csv(tmp_path / "iid_arrivals/rerun" / name)[list(paper)], paper, 1e-6, 1e-8)


def test_other_laws_against_simulation():
    model = {"arrival_mean": 3, "arrival_scv": 0.5, "service_mean": 2, "service_scv": 0.7, "law": "gamma"}
    table = experiments.workloads([3], 8, 3, model, initial_workload=1.5)
    for column, work in (("mean_workload", 1.5), ("base_mean_workload", 0)):
        check = simulate(IIDArrivalQueue(3, Erlang(2, 3), Gamma(2, 0.7), work), table["time"])
        assert (
            abs(table[column] - check.mean_workload) <= 2 * check.half_width["mean_workload"] + 1e-9
        ).all()


def test_the_printed_recursion_keeps_its_digits_only_for_a_small_pool():
    table = experiments.digits_kept([3, 100], [100], {})
    assert table["digits of the sum"].tolist()[1] == 0 and table["digits of the worst term"][0] >= 13
    queue = IIDArrivalQueue(5, Exponential(4), Erlang(2, 1))
    assert_allclose(experiments.printed_mean(queue, 3), solve(queue, 3).mean_workload[0], 1e-7)
