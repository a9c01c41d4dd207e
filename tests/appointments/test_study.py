"""The study, run as a user would on a file with kinds of client."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from qlib.appointments import AppointmentQueue, simulate
from qlib.distributions import Empirical, Exponential
from qlib.workbook.running.catalogue import NOTEBOOKS
from tests.workbook.studies import run_study


def test_two_kinds_of_operation_in_two_theatres(tmp_path):
    file = NOTEBOOKS / "examples/synthetic_operations.csv"
    parameters = {"file": file, "column": "minutes", "unit": "min", "kind": "kind", "mix": "2 major, 3 minor"}
    parameters |= {"servers": 2, "closes": "10:30", "runs": 5000, "server_name": "theatre"}
    options = [str(part) for pair in parameters.items() for part in ("-p", *pair)]
    subprocess.run(
        [sys.executable, "-m", "qlib", "run", "appointments/study", *options, "--out", tmp_path], check=True
    )
    folder, records = tmp_path / "appointments/study", pd.read_csv(file)
    diary, rules = pd.read_csv(folder / "schedule.csv"), pd.read_csv(folder / "comparison.csv", index_col=0)
    assert diary["kind"].value_counts().to_dict() == {"minor": 3, "major": 2}
    assert diary["time"][:2].tolist() == ["08:00", "08:00"]
    queue = AppointmentQueue(
        [Empirical(records["minutes"][records["kind"] == kind]) for kind in diary["kind"]], servers=2
    )
    printed = pd.to_timedelta(diary["time"] + ":00").dt.total_seconds() / 60
    assert rules["loss"].idxmin() == "optimal"
    assert simulate(queue, printed.diff()[1:], seed=7).loss == pytest.approx(rules["loss"].min(), rel=0.05)
    page = (folder / "report.html").read_text()
    assert "does not fit before 10:30" in page and "whichever of the 2 theatres" in page


def run(**passed):
    return run_study("appointments/study", **{"runs": 4000, **passed})


def test_the_usual_rule_gets_the_mean_duration_and_a_diary_that_fits_comes_first():
    found = run(clients=17, mean=12.4, scv=0.2, opens="08:30", closes="12:15")
    assert (
        "the mean duration, has a mean wait of 8.8 minutes" in found.text and "costs 42% less" in found.text
    )
    assert "does not fit" not in found.text
    assert found.text.index("best diary found that fits") < found.text.index("book only its first")
    assert found.names["squeezed"][0].loss < found.headline["equal_spacing_loss"]


@pytest.mark.parametrize("seed", range(4))
def test_each_remedy_ends_the_day_in_time(seed):
    rng = np.random.default_rng(seed)
    clients, mean = int(rng.integers(4, 7)), float(rng.uniform(20, 35))
    length = round(clients * mean * (0.8, 1.02)[seed % 2])
    closes = f"{8 + length // 60}:{length % 60:02d}"
    found = run(clients=clients, mean=mean, scv=1, law="gamma", closes=closes, idle_weight=0.3)

    def in_time(gaps, servers=1):
        queue = AppointmentQueue(Exponential(mean), len(gaps) + 1, servers=servers)
        return np.mean(simulate(queue, gaps, 20_000, seed=99).finish_by_day <= length)

    gaps = found.names["best"].gaps
    if seed % 2:
        assert "does not fit" not in found.text and in_time(found.names["squeezed"][0].gaps) > 0.475
    else:
        assert "does not fit" in found.text and in_time(0 * gaps) < 0.5
    first = int(re.search(r"book only its first (\d+)", found.text)[1])
    assert in_time(gaps[:first]) - 0.025 < 0.5 < in_time(gaps[: first - 1]) + 0.025
    servers = int(re.search(r"use (\d+) servers", found.text)[1])
    assert in_time(found.names["optimised"](servers=servers)[0].gaps, servers) > 0.475


def test_a_day_that_is_under_way():
    # Mahes, Mandjes and Boon: three present, the first half a mean service into an Erlang-2 service.
    found = run(mean=10, scv=0.5, law="phase_type", present=3, elapsed=5, slot=None, opens="10:00")
    assert found.headline["loss"] == pytest.approx(32.92524, abs=1e-3)
    assert "10:00 (3 at once), 10:31" in found.text and "nearest minute" in found.text


def test_what_is_ignored_or_doubtful_is_named():
    text = run(clients=3, opens="08:30", closes="1:00", column="minutes", lateness_scv=2).text
    assert "16.5 hours after the opening" in text
    assert "column is ignored, because no file" in text and "lateness_scv is ignored" in text


def test_kinds_are_matched_whatever_their_case_and_unused_ones_are_named():
    file = str(NOTEBOOKS / "examples/synthetic_operations.csv")
    text = run(file=file, column="minutes", unit="min", kind="kind", mix="2 Minor", mean=5).text
    assert "not used: major" in text and "mean is ignored" in text
