"""The rerun notebook: the paper notebook's numbers at its settings, and any other settings."""

import pytest
from numpy.testing import assert_allclose

from notebooks.finite_arrivals import experiments
from qlib.distributions import Lognormal, fit_phase_type
from qlib.finite_arrivals import FiniteQueue, pattern, solve
from tests.appointments.rerunning import of_the_paper, rerun

MODEL = "finite_arrivals"


def test_it_gives_the_paper_notebooks_numbers(tmp_path):
    tables = rerun(MODEL, tmp_path, items=["all"])
    by_pattern = {"figure_1": "mean_wait", "figure_3": "service_rate", "figure_5": "cost", "pooling": "ratio"}
    for name, measure in by_pattern.items():
        for key, rows in tables[name].groupby("pattern"):
            assert_allclose(rows[measure], of_the_paper(MODEL, name)[key], rtol=1e-8)
    assert_allclose(
        tables["figure_2"].query("pattern == 'D'")["makespan"], of_the_paper(MODEL, "figure_2")["makespan, D"]
    )
    for name in ("table_1", "table_2", "table_3"):
        paper = of_the_paper(MODEL, name, index_col=0)
        assert_allclose(tables[name][paper.index].T, paper)
    columns = {
        "figure_4": ("departure", "D"),
        "figure_6": ("makespan",) * 2,
        "orders": ("second_wait",) * 2,
        "best_zones": ("zones",) * 2,
        "threshold": ("recursion",) * 2,
        "phase_type": ("simulated",) * 2,
        "heuristic": ("optimal",) * 2,
    }
    for name, (ours, theirs) in columns.items():
        assert_allclose(tables[name][ours], of_the_paper(MODEL, name)[theirs], rtol=1e-8)
    searched = tables["searched_orders"].query("weight == 4")["mean_at_first_stage"]
    assert_allclose(searched, of_the_paper(MODEL, "searched_orders")["w2 = 4"])


def test_every_item_at_other_settings(tmp_path):
    laws = {"gap_law": "lognormal", "gap_scv": 2, "service_scv": 0.5, "scvs": [3]}
    sizes = {"customers": [1, 5], "loads": [0.9], "servers": 2, "weights": [2], "zones": [2, 3], "trials": 1}
    tables = rerun(MODEL, tmp_path, items=["all"], **laws, **sizes)
    assert len(tables) == 17
    queue = FiniteQueue(
        [Lognormal(mean, 2) for mean in pattern("increasing", 4, 1 / 1.8)], fit_phase_type(1, 0.5), 2
    )
    waits = tables["figure_1"].set_index(["customers", "pattern"])["mean_wait"]
    assert waits[5, "I"] == pytest.approx(solve(queue).mean_wait)
    refused = tables["phase_type"].set_index("customers").loc[5]
    assert "different laws" in refused["reason"] and refused["simulated"] > 0


def test_a_cases_random_numbers_follow_its_settings():
    alone, among = (
        experiments.service_laws([5], [1.0], scvs, seed=3)["simulated"] for scvs in ([2], [0.5, 2])
    )
    assert (
        alone.iloc[-1] == among.iloc[-1] != experiments.service_laws([5], [1.0], [2], seed=4)["simulated"][0]
    )
