"""The rerun notebook gives the paper notebook's numbers at the paper's settings, and copes with others."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from notebooks.time_varying import experiments
from notebooks.time_varying.experiments import FACTORS, Settings

ROOT = Path(__file__).parents[2]
SMALL = Settings(scvs=(2,), service_rates=(1,), abandonment_ratios=(1,), capacities=(2,), loads=(0.5,))


def stored(name, table, *keys):
    """`table`, joined with what the paper notebook keeps of the same cases."""
    both = table.astype(dict.fromkeys(FACTORS, float)).merge(
        pd.read_csv(ROOT / f"notebooks/time_varying/stored_{name}.csv"), on=[*FACTORS, *keys]
    )
    assert len(both) == len(table)
    return both


def test_the_notebook_saves_the_papers_numbers_and_a_reason_for_what_it_cannot_do(tmp_path):
    given = {"items": "table_2,table_4,table_7,table_8,figure_5", "scvs": "0.05,2", "steps": "0.3,1"}
    given |= {
        "service_rates": 1,
        "abandonment_ratios": 1,
        "capacities": 2,
        "loads": 0.5,
        "replaced": "patience",
    }
    options = [str(word) for pair in given.items() for word in ("-p", *pair)]
    command = [sys.executable, "-m", "qlib", "run", "time_varying/rerun", "--out", tmp_path, *options]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    saved = {path.stem: pd.read_csv(path) for path in tmp_path.rglob("*.csv")}
    assert saved["table_2"]["reason"].notna().tolist() == [True, True, True, False]
    for item, ours, theirs in [
        ("table_2", "mean_queue_error", "mean"),
        ("table_4", "queue_variance_error", "variance"),
        ("table_4", "abandonments_error", "abandonments"),
        ("table_4", "delay_probability_error", "delay"),
        ("table_7", "mean_queue_error", "M/PH+LN"),
    ]:
        both = stored("errors", saved[item].dropna(subset=ours), "step")
        assert both[ours].item() == pytest.approx(both[theirs].item(), rel=1e-4)
    paper = pd.read_csv(ROOT / "figures/time_varying/table_8.csv")
    assert_allclose(saved["table_8"]["fit_skewness"].dropna(), paper["skewness"][:-1])


def test_the_items_with_a_simulated_reference_give_the_papers_numbers():
    settings = SMALL._replace(replaced=("both",), steps=(0.25,), kappas=(0.9,))
    both = stored("errors", experiments.fit_errors(settings, vary_kappa=True), "step", "kappa")
    assert both["mean_queue_error"].item() == pytest.approx(both["M/LN+LN"].item(), rel=1e-4)
    widths = experiments.half_widths(settings)
    both = stored("references", widths.rename(columns={"queue": "laws"}), "laws")
    assert_allclose(both[list(experiments.HALF_WIDTHS)], both.filter(like="half-width"), rtol=1e-4)
    pooled = experiments.spread(widths, ["scv"], *experiments.HALF_WIDTHS).iloc[0]
    assert (pooled["least"], pooled["greatest"]) == (
        both.least_half_width.min(),
        both.greatest_half_width.max(),
    )


def test_a_case_draws_the_same_numbers_wherever_it_stands():
    def error(seed, loads):
        experiments.reference.cache_clear()
        settings = SMALL._replace(scvs=(1,), loads=loads, steps=(10,), replaced=("service",), seed=seed)
        table = experiments.fit_errors(settings._replace(simulated_customers=20_000, law="weibull"))
        return table.set_index("load").loc[0.5, "mean_queue_error"]

    assert error(1, (0.5,)) == error(1, (0.9, 0.5)) != error(2, (0.5,))


@pytest.mark.parametrize(
    "parameters",
    [{"steps": [1, 0]}, {"loads": []}, {"law": "normal"}, {"replaced": ["all"]}, {"reading": "x"}],
)
def test_a_bad_setting_is_named(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        experiments.choose(parameters)
