"""Each reads a project's answers from the table that its rerun saves, and checks the solution's prose."""

import numpy as np
from numpy.testing import assert_allclose


def appointments(table):
    table = table.set_index("scv")
    closer = table[table["own_error_percent"].abs() < table["phase_type_error_percent"].abs()]
    assert closer.index.tolist() == [0.25, 0.5]
    assert closer["own_error_percent"].abs().max().round(1) == 0.5
    return closer.index.max(), table.loc[2, ["exact_loss", "phase_type_fit", "own_fit"]]


def finite_arrivals(table):
    best = table.loc[table.groupby("load")["mean_wait"].idxmin()].set_index("load")
    return best["pattern"], best.loc[1, "mean_wait"]


def time_varying(table):
    per_service = 60 / table["service_rate"] / table["step"]
    constants = table["mean_queue_error"] * per_service
    assert_allclose(constants, [0.5] * 4, rtol=0.05)
    return table.loc[table["step"] == 1, "mean_queue_error"], constants.mean() / 0.05


def priority(table):
    errors = table.set_index(["class", "servers"]).filter(like="error").abs()
    assert errors.xs(1, level="servers").max().max() < 1e-6
    premium = errors.loc[1].drop(1)
    assert premium["AVA1 error %"].max() < 7
    assert premium["Williams error %"].is_monotonic_increasing
    (closest,) = set(premium.idxmin(axis=1))
    eight = table[table["servers"] == 8]
    return closest.split()[0], eight["Williams"] / eight["value"]


def iid_arrivals(table):
    fluid = table["customers"] * -np.expm1(-table["time"] / 5) - table["time"]
    return table.groupby("customers")["mean_workload"].max(), fluid.groupby(table["customers"]).max()


PROJECTS = {
    f"{read.__name__}/lesson": read
    for read in (appointments, finite_arrivals, time_varying, priority, iid_arrivals)
}
