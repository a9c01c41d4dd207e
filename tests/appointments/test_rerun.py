"""The rerun notebook: the paper notebook's numbers at the paper's settings, and any other settings."""

import pytest

from notebooks.appointments import experiments
from qlib.appointments import AppointmentQueue, solve
from qlib.distributions import Gamma
from tests.appointments.rerunning import of_the_paper, rerun

INITIALS = {"phase_type": "Ph", "weibull": "W", "lognormal": "LN"}


def test_it_gives_the_paper_notebooks_numbers(tmp_path):
    items = ["table_1", "table_2", "table_3", "table_4", "table_5", "true_optima", "optimal_gaps"]
    tables = rerun("appointments", tmp_path, items=items, scvs=[0.7, 1.3], scenarios=["E"])
    assert sorted(tables) == sorted(items)
    for number in range(1, 6):
        paper = of_the_paper("appointments", f"table_{number}", index_col=[0, 1])
        for row in tables[f"table_{number}"].to_dict("records"):
            law = INITIALS[row["law"]]
            heading = row.get("scenario") or f"SCV {row['scv']:g}" + (
                f" y {row['gap']:g}" if number == 1 else ""
            )
            labels = {"exact_loss": "exact loss", "own_fit": f"loss by the {law} fit"}
            if number in (3, 5):
                labels = {"loss_of_phase_type_schedule": "exact loss of the Ph schedule"}
                labels["loss_of_own_schedule"] = f"exact loss of the {law} schedule"
            for column, label in labels.items():
                assert row[column] == pytest.approx(paper[heading][f"{law} service", label], rel=1e-7)
    optima = of_the_paper("appointments", "true_optima").query("SCV in (0.7, 1.3)")
    assert tables["true_optima"]["least_loss"].tolist() == pytest.approx(optima["least loss"].tolist())
    gaps = of_the_paper("appointments", "optimal_gaps")["exact, SCV 1.3"].tolist()
    assert tables["optimal_gaps"].query("scv == 1.3")["exact_gap"].tolist() == pytest.approx(gaps, rel=1e-5)


@pytest.mark.slow
def test_every_item_at_other_settings(tmp_path):
    settings = {"scvs": [0, 2, 3], "gaps": [1.1], "clients": 7, "idle_weight": 0.8, "scenarios": ["121"]}
    more = {"laws": ["phase_type", "gamma"], "timed_clients": [3], "dense_up_to": 0}
    tables = rerun("appointments", tmp_path, items=["all"], **settings, **more)
    assert len(tables) == 13
    table = tables["table_1"].set_index(["law", "scv"])
    assert table["exact_loss"]["gamma", 2] == pytest.approx(
        solve(AppointmentQueue(Gamma(1, 2), 7, 0.8), 1.1).loss
    )
    assert table["exact_loss"]["gamma", 0] == pytest.approx(6 * 0.8 * 0.1)
    assert len(tables["table_4"]) == 3 * 2


def test_a_case_out_of_reach_is_a_row_with_its_reason():
    table = experiments.fixed_schedules(experiments.alike([1e-5, 1]), ["phase_type"], [1.5], 40, 0.5)
    assert table["reason"].astype(bool).tolist() == [True, False] and table["exact_loss"][1] > 0
