"""The makespan's distribution, against closed forms, its own mean, and simulation."""

import numpy as np
import pytest
from scipy import stats

from qlib import OutOfReach
from qlib.distributions import Deterministic, Erlang, Exponential, Lognormal, PhaseType, fit_phase_type
from qlib.finite_arrivals import FiniteQueue, pattern, simulate, solve

ONE, FIXED, BATCH = Exponential(1), Deterministic(0.8), Deterministic(0)
CYCLIC = PhaseType([0.3, 0.7, 0], [[-3, 1, 1], [0.5, -1, 0.25], [2, 0, -2]])


def test_closed_forms():
    times = np.array([0.1, 1, 3, 8, 30])
    batch = solve(FiniteQueue(BATCH, ONE, customers=5))
    assert batch.makespan_cdf(times) == pytest.approx(stats.gamma.cdf(times, 5), abs=1e-8)
    parallel = solve(FiniteQueue(FIXED, ONE, servers=3, customers=3))
    expected = np.prod([ONE.cdf(times - 0.8 * m) for m in range(3)], axis=0)
    assert parallel.makespan_cdf(times) == pytest.approx(expected, abs=1e-8)
    # Two customers: the longer of the gap and the first service, and then the second service.
    pair = PhaseType([1, 0, 0], [[-2, 2, 0], [0, -1, 1], [0, 0, -1]])
    assert solve(FiniteQueue(ONE, ONE, customers=2)).makespan_cdf(times) == pytest.approx(
        pair.cdf(times), abs=1e-8
    )


@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize("service", [ONE, fit_phase_type(1.2, 0.4), CYCLIC], ids=repr)
@pytest.mark.parametrize(
    "gaps",
    [
        [FIXED] * 5,
        [ONE, Erlang(3, 0.5), CYCLIC, fit_phase_type(1, 3), ONE],
        [FIXED, ONE, BATCH, FIXED, CYCLIC],
    ],
    ids=["fixed", "phase-type", "mixed"],
)
def test_against_simulation_and_the_mean(gaps, service, servers):
    queue = FiniteQueue(gaps, service, servers)
    exact, sample = solve(queue), simulate(queue, 20_000, seed=1)
    times = exact.makespan * np.array([0.5, 0.8, 1, 1.5])
    error = np.abs(exact.makespan_cdf(times) - sample.makespan_cdf(times))
    assert np.all(error <= 2 * sample.half_width["makespan_cdf"](times))
    start, (nodes, weights) = (
        sum(gap.mean for gap in gaps if not gap.scv),
        np.polynomial.laguerre.laggauss(24),
    )
    mean = start + weights * np.exp(nodes) @ (1 - exact.makespan_cdf(start + nodes))
    assert mean == pytest.approx(exact.makespan, rel=1e-4)


def test_many_different_customers():
    queue = FiniteQueue(
        map(Exponential, pattern("decreasing", 299)), map(Exponential, pattern("increasing", 300))
    )
    exact, sample = solve(queue), simulate(queue, 2000)
    times = exact.makespan + np.array([-20, 0, 30])
    error = np.abs(exact.makespan_cdf(times) - sample.makespan_cdf(times))
    assert np.all(error <= 2 * sample.half_width["makespan_cdf"](times))


def test_edges_and_refusals():
    assert solve(FiniteQueue(ONE, Lognormal(1, 1), customers=1)).makespan_cdf(2) == Lognormal(1, 1).cdf(2)
    fixed = FiniteQueue(Deterministic(0.1), Deterministic(0.1), customers=3)
    for result in (solve(fixed), solve(fixed, "fluid"), simulate(fixed, 2)):
        assert result.makespan_cdf([[-1, 0.29], [0.3, np.inf]]).tolist() == [[0, 0], [1, 1]]
    for gap, customers in ((Lognormal(1, 1), 3), (ONE, 10_000)):
        with pytest.raises(OutOfReach, match="use simulate"):
            solve(FiniteQueue(gap, ONE, customers=customers)).makespan_cdf(5)
    never_seen = simulate(FiniteQueue(Lognormal(1, 1), ONE, customers=3), 1000)
    assert never_seen.makespan_cdf(500) == 1 and never_seen.half_width["makespan_cdf"](500) == 0.003
