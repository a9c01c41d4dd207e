"""Each reason in the ledger, confirmed by a method other than the one that the paper notebook uses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from notebooks.appointments import experiments
from notebooks.appointments.experiments import dense_loss
from qlib.appointments import optimize, simulate

CLAIMS = pd.read_csv(Path(__file__).parents[2] / "figures/appointments/claims.csv").set_index(
    ["item", "cell"]
)


SCVS, LAWS = (0.4, 0.7, 1.0, 1.3), {"Ph": "phase_type", "W": "weibull", "LN": "lognormal"}


def make_queue(family, scv, clients=41, scenario="1"):
    return experiments.make_queue(LAWS[family], scv, clients, 0.5, 1.3, scenario)


def because(words):
    rows = CLAIMS[CLAIMS["reason"].fillna("").str.contains(words)]
    assert len(rows)
    return rows


def test_the_tables_have_41_clients():
    losses = [dense_loss(np.full(n - 1, 1.2), make_queue("Ph", 0.4, n)) for n in (40, 41)]
    assert [round(loss, 2) == CLAIMS["printed"]["Table 1", "Ph: L, SCV 0.4 y 1.2"] for loss in losses] == [
        False,
        True,
    ]


def test_cells_that_are_cut_off():
    rows = because("cut off")
    assert list(np.floor(100 * rows["computed"]) / 100) == pytest.approx(list(rows["printed"]))


def test_percentages_from_rounded_losses():
    for (item, cell), row in because("own rounded losses").iterrows():
        fit, exact = (CLAIMS["printed"][item, cell.replace("Δ^Ph", name)] for name in ("L^Ph", "L"))
        assert round(100 * abs(fit / exact - 1), 2) == row["printed"]


@pytest.mark.parametrize("scv", SCVS)
def test_table_3_prints_the_loss_of_the_lognormal_schedule(scv):
    queue = make_queue("Ph", scv)
    loss = dense_loss(optimize(queue, "lognormal").gaps, queue)
    row = CLAIMS.loc["Table 3", f"Ph: L(x*_Ph), SCV {scv:g}"]
    assert "within 0.006" in row["reason"]
    assert abs(loss - row["printed"]) < 0.006 < abs(row["computed"] - row["printed"])


@pytest.mark.parametrize("fit", ["W", "LN"])
def test_table_3_simulates_two_rows_with_phase_type_service(fit):
    for scv in SCVS:
        queue = make_queue("Ph", scv)
        loss = dense_loss(optimize(queue, LAWS[fit]).gaps, queue)
        assert (
            0.05
            <= round(CLAIMS["printed"]["Table 3", f"{fit}: L_sim(x*_{fit}), SCV {scv:g}"] - loss, 2)
            <= 0.11
        )


def test_table_5_scenario_e():
    queue = make_queue("Ph", 0.7, scenario="E")
    assert round(dense_loss(optimize(queue, "phase_type").gaps, queue), 2) == 22.22


def test_our_simulation_sides_with_the_exact_loss():
    for (item, cell), row in because("printed simulation is above|below the least loss").iterrows():
        family, column = cell.split(":")[0], cell.split(", ")[1]
        queue = (
            make_queue(family, float(column[4:]))
            if item == "Table 3"
            else make_queue(family, 0.7, 41, column)
        )
        method = "phase_type" if "x*_Ph" in cell else LAWS[family]
        sample = simulate(queue, optimize(queue, method).gaps, runs=30_000, seed=3)
        assert abs(sample.loss - row["computed"]) < 2 * sample.half_width["loss"]
        if "below" in row["reason"]:
            assert row["printed"] + row["tolerance"] < optimize(queue).loss
        else:
            assert row["printed"] > row["computed"]
