"""Staffing against trying every number of servers and every upgrade probability."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from qlib import OutOfReach
from qlib.distributions import Erlang, Exponential, Lognormal, fit_phase_type
from qlib.priority import PriorityQueue, solve, staff


@pytest.mark.parametrize(
    "options", [{}, {"method": "ava1", "scale_service": True, "support_scvs": (0.2, 0.25)}]
)
def test_the_case_study_needs_five_engineers(options):
    queue = PriorityQueue(np.array([0.15, 0.85]) * 0.93 * 4 / 2.3662, 9, fit_phase_type(2.3662, 0.2161))
    best = staff(queue, [3, None], 0.999, mean_wait=[None, 3.5], **options)
    assert (best.servers, best.upgrade_probability) == (5, 0)


@pytest.mark.parametrize("seed", range(12))
def test_no_smaller_choice_meets_the_targets(seed):
    rng = np.random.default_rng(seed)
    queue = PriorityQueue(rng.dirichlet([2, 2, 2]) * 1.7, 2, fit_phase_type(1, rng.uniform(0.5, 2)))
    if seed >= 10:
        queue = replace(queue, service=Exponential(1), preemptive=True)
    elif seed >= 8:
        queue = PriorityQueue([0.3, 0.4], 2, [Exponential(mean) for mean in rng.uniform(0.5, 2, 2)])
    # Targets that some upgrading only just meets.
    middle = solve(replace(queue, servers=2 + seed % 2, upgrade_probability=rng.uniform(0.2, 0.9)))
    means, times = 1.03 * middle.mean_wait, 1.03 * middle.wait_quantile(0.85)

    def meets(servers, p):
        waits = solve(replace(queue, servers=servers, upgrade_probability=p))
        return (waits.mean_wait <= means).all() and (waits.wait_cdf(times).diagonal() >= 0.85).all()

    expected = next(
        pair
        for pair in itertools.product(range(int(queue.offered_load) + 1, 9), np.arange(11) / 10)
        if meets(*pair)
    )
    best = staff(queue, times, 0.85, mean_wait=means, upgrade_step=0.1)
    assert (best.servers, best.upgrade_probability) == expected


def test_upgrading_saves_a_server():
    queue = PriorityQueue([0.3, 1.5], 2, Erlang(2, 1))
    assert staff(queue, mean_wait=[2, 3.6]).servers == 2
    assert staff(queue, mean_wait=[2, 3.6], upgrade_step=None).servers == 3


def test_a_large_centre():
    best = staff(PriorityQueue([2000, 8000], 20_000, Exponential(1)), wait=0, service_level=0.9)
    fewer = replace(best, servers=best.servers - 1)
    assert solve(best).delay_probability <= 0.1 < solve(fewer).delay_probability


def test_a_target_finer_than_the_simulation_is_refused():
    with pytest.raises(OutOfReach, match="finer than a simulation.*raise customers"):
        staff(PriorityQueue([5, 5], 11, Lognormal(1, 1)), 0, 0.9999999)
