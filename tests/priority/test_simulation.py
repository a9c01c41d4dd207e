"""The simulator against closed forms and Ciw."""

import pickle

import ciw
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from qlib import AccuracyWarning
from qlib.distributions import Deterministic, Empirical, Erlang, Exponential, Uniform
from qlib.priority import PriorityQueue, simulate, solve
from qlib.priority.simulation.events import serve


def test_the_same_customers_wait_as_long_as_in_ciw():
    rng, count = np.random.default_rng(0), 3000
    times, draws, services = (
        rng.exponential(0.4, count).cumsum(),
        rng.random(count),
        rng.lognormal(-0.3, 0.8, count),
    )
    classes = np.searchsorted([0.2, 0.6], draws)
    gaps = [[*np.diff(times[classes == k], prepend=0.0).tolist(), 1e12] for k in range(3)]
    network = ciw.create_network(
        arrival_distributions={str(k): [ciw.dists.Sequential(gaps[k])] for k in range(3)},
        service_distributions={
            str(k): [ciw.dists.Sequential(services[classes == k].tolist())] for k in range(3)
        },
        priority_classes={str(k): k for k in range(3)},
        number_of_servers=[3],
    )
    peer = ciw.Simulation(network)
    peer.simulate_until_max_time(1e6)
    records = [record for record in peer.get_all_records() if record.service_start_date <= times[-1] + 1e-9]
    waits = [np.array([r.waiting_time for r in records if r.customer_class == str(k)]) for k in range(3)]
    sums, kinds = np.zeros((3, 4)), np.array([[k, k, 1] for k in range(3)])
    serve(times, draws, services, np.array([0.2, 0.6]), kinds, np.zeros(3), sums, np.zeros((3, 1)), 0, np.inf)
    assert_allclose(sums, [[len(w), (w > 0).sum(), w.sum(), w @ w] for w in waits], 1e-9)


@pytest.mark.parametrize(
    "law", [Deterministic(2), Uniform(0, 4), Empirical([0, 1, 5]), stats.lognorm(0.5, scale=2)]
)
def test_any_law_at_one_server(law):
    queue = PriorityQueue([0.1, 0, 0.2], 1, law)
    result, cobham = simulate(queue, 300_000), solve(queue, "williams")
    for name in ("delay_probability", "mean_wait", "conditional_second_moment"):
        assert np.all(np.abs(getattr(result, name) - getattr(cobham, name)) < 2 * result.half_width[name])


def test_waiting_customers_cross_blocks_unharmed(monkeypatch):
    monkeypatch.setattr("qlib.priority.simulation.estimates._BLOCK", 50)
    queue = PriorityQueue([0.8, 0.9], 2, Exponential(1))
    result = simulate(queue, 200_000)
    assert np.all(np.abs(result.mean_wait - solve(queue).mean_wait) < 2 * result.half_width["mean_wait"])


def test_seed_shapes_and_pickling():
    queue = PriorityQueue([1, 1], 3, Erlang(2, 1))
    first, again, other = (simulate(queue, 20_000, seed) for seed in (1, 1, 2))
    assert first.method == "simulation"
    assert first.to_frame().equals(again.to_frame()) and not first.to_frame().equals(other.to_frame())
    assert_allclose(first.wait_cdf([-1, 0, np.inf]), [[0, 1 - first.delay_probability, 1]] * 2)
    assert pickle.loads(pickle.dumps(first)).half_width["wait_quantile"]([0.7, 0.8, 0.9]).shape == (2, 3)
    assert len(first.plot().containers) == 2


def test_too_short_a_run_warns():
    with pytest.warns(AccuracyWarning, match="too few"):
        simulate(PriorityQueue([0.999], 1, Exponential(1)), 100_000)
    with pytest.warns(AccuracyWarning, match="hardly anybody"):
        result = simulate(PriorityQueue([1], 50, Exponential(1)), 5000)
    assert result.mean_wait[0] == 0 and result.half_width["conditional_mean"][0] == np.inf
    assert result.wait_cdf(0) == 1 and result.wait_quantile(0.99) == 0
    assert result.half_width["delay_probability"] > 0 and result.half_width["wait_probability"] > 0


def test_a_tail_that_no_customer_reached_has_an_interval():
    widths = simulate(PriorityQueue([1, 1], 4, Exponential(1)), 20_000).half_width
    assert (widths["wait_cdf"](50) > 1e-4).all() and np.isinf(widths["wait_quantile"](1 - 1e-7)).all()
