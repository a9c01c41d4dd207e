"""Write the synthetic example files beside this script. No real person or event is in them."""

import heapq
from pathlib import Path

import numpy as np
import pandas as pd

from qlib.distributions import Exponential, Histogram, Lognormal


def operations(rng: np.random.Generator) -> pd.DataFrame:
    """Two kinds of operation, with lognormal durations."""
    kinds = rng.choice(["minor", "major"], 200, p=[0.6, 0.4])
    minutes = np.where(
        kinds == "minor", Lognormal(45, 0.15).sample(200, rng), Lognormal(110, 0.3).sample(200, rng)
    )
    return pd.DataFrame(
        {"operation": np.arange(1, 201), "kind": kinds, "minutes": minutes.round().astype(int)}
    )


def calls(rng: np.random.Generator) -> pd.DataFrame:
    """Monday to Friday at a help desk with three agents, whose callers hang up after a mean of 5 minutes."""
    profile = Histogram(3600 * np.arange(8, 19), [2, 4, 6, 5, 3, 3, 5, 4, 3, 1])
    rows = []
    for day in pd.date_range("2025-03-17", periods=5):
        free = [0.0] * 3
        for arrival in np.sort(profile.sample(rng.poisson(220), rng)).round():
            wait, patience = max(free[0] - arrival, 0), np.ceil(Exponential(300).sample(1, rng)[0])
            talk = np.ceil(Lognormal(300, 0.8).sample(1, rng)[0]) if wait <= patience else 0
            if talk:
                heapq.heapreplace(free, arrival + wait + talk)
            outcome = "served" if talk else "abandoned"
            rows.append((day + pd.Timedelta(seconds=arrival), outcome, int(min(wait, patience)), int(talk)))
    return pd.DataFrame(rows, columns=["arrival", "outcome", "wait_s", "talk_s"])


def tables() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(2025)
    return {"synthetic_operations.csv": operations(rng), "synthetic_calls.csv": calls(rng)}


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).with_name(name), index=False, lineterminator="\n")
