"""Try to make the sentences of the study false."""

import re
from dataclasses import replace

import numpy as np
import pytest

from qlib.distributions import Lognormal
from qlib.iid_arrivals import simulate
from tests.workbook.studies import hourly_counts, run_study


def run(**passed):
    return run_study("iid_arrivals/study", **{"runs": 500, **passed})


@pytest.mark.parametrize("seed", range(3))
def test_the_speed_as_it_is_written_meets_the_target_at_other_times_too(seed):
    rng = np.random.default_rng(seed)
    wait, mean = float(rng.uniform(5, 20)), float(rng.uniform(4, 16))
    found = run(profile=rng.integers(1, 6, 3).tolist(), closes="11:00", wait=wait, mean=mean, scv=1)
    faster = re.search(r"Work (\d+)% faster", found.text)
    speed = 1 + int(faster[1]) / 100 if faster else int(re.search(r"at (\d+)% of its", found.text)[1]) / 100
    assert speed - 0.01 < found.headline["required_speed"] <= speed
    days = simulate(replace(found.names["queue"], speed=speed), rng.uniform(0, 120, 200), 20_000, seed)
    lowest, highest = (days.mean_workload + sign * 2 * days.half_width["mean_workload"] for sign in (-1, 1))
    assert lowest.max() / speed <= wait <= 1.03 * highest.max() / speed


def test_the_busiest_weekday_is_named_and_the_remedy_works(tmp_path):
    given = hourly_counts(tmp_path, np.tile([[8, 8]] + [[4, 4]] * 6, (2, 1))) | {"scv": 1}
    text = run(**given).text
    assert "busiest weekday is Monday, with 16 customers" in text and "WARNING: Mondays miss" in text
    needed = int(re.search(r"needs (\d+)% of today's", text)[1])
    assert f"Work {needed - 100}% faster" in run(**given, weekdays="Mon").text


def test_opening_hours_and_the_law_are_not_ignored(tmp_path):
    found = run(**hourly_counts(tmp_path, [[3, 2, 4]] * 2), closes="11:00", law="lognormal", profile="1,2")
    assert found.names["queue"].customers == 5 and found.names["service"] == Lognormal(10, 0.5)
    assert " 4 arrivals a day fall outside" in found.text and "profile is ignored" in found.text
