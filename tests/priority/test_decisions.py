"""Staffing against trying every number of servers and every upgrade probability."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from notebooks.priority.experiments import CASE_METHOD, case_study
from qlib.distributions import Erlang, Exponential, fit_phase_type
from qlib.priority import PriorityQueue, solve, staff


@pytest.mark.parametrize("options", [{}, CASE_METHOD])
def test_the_case_study_needs_five_engineers(options):
    best = staff(case_study(9), [3, None], 0.999, mean_wait=[None, 3.5], **options)
    assert (best.servers, best.upgrade_probability) == (5, 0)


@pytest.mark.parametrize("seed", range(8))
def test_no_smaller_choice_meets_the_targets(seed):
    rng = np.random.default_rng(seed)
    queue = PriorityQueue(rng.dirichlet([2, 2, 2]) * 1.7, 2, fit_phase_type(1, rng.uniform(0.5, 2)))
    # Targets that some upgrading only just meets.
    guide = solve(replace(queue, servers=2 + seed % 2, upgrade_probability=rng.uniform(0.2, 0.9)))
    means, times = 1.03 * guide.mean_wait, 1.03 * guide.wait_quantile(0.85)

    def meets(servers, p):
        waits = solve(replace(queue, servers=servers, upgrade_probability=p))
        return (waits.mean_wait <= means).all() and (waits.wait_cdf(times).diagonal() >= 0.85).all()

    expected = next(pair for pair in itertools.product(range(2, 9), np.arange(11) / 10) if meets(*pair))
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
