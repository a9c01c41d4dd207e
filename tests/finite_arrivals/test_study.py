"""Try to make the sentences of the study false."""

import re

import numpy as np
import pytest

from qlib.distributions import Exponential
from qlib.finite_arrivals import PATTERNS, FiniteQueue, pattern, simulate
from tests.workbook.studies import run_study


@pytest.mark.parametrize("seed", range(4))
def test_each_number_of_servers_gives_what_is_said(seed):
    rng = np.random.default_rng(seed)
    gaps, mean = str(rng.choice(list(PATTERNS))), float(rng.uniform(3, 9))
    found = run_study(
        "finite_arrivals/study", customers=25, window=24, gaps=gaps, mean=mean, wait=2, runs=500
    )

    def level(servers):
        queue = FiniteQueue([Exponential(gap) for gap in pattern(gaps, 24, 1.0)], Exponential(mean), servers)
        return pytest.approx(100 * simulate(queue, 20_000, seed).wait_cdf(2), abs=0.7)

    servers, share, fewer = map(
        float, re.search(r"Use (\d+) .*?Then ([\d.]+)%.*?fewer has ([\d.]+)%", found.text).groups()
    )
    assert fewer < 90 <= share and (share, fewer) == (level(int(servers)), level(int(servers) - 1))
    if rival := re.search(r"asks for (\d+). Then ([\d.]+)%.*?The mean wait is", found.text):
        assert float(rival[2]) == level(int(rival[1]))
    else:
        assert "arrival rate, agrees" in found.text


def test_a_pattern_without_a_window_is_named():
    text = run_study(
        "finite_arrivals/study", customers=6, window=0, gaps="constant", law="gamma", scv=0.5
    ).text
    assert "gaps is ignored, because window is 0" in text and "gamma, with mean 3" in text
