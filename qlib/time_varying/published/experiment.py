"""The paper's test bed and its measure of error (Section 4.1)."""

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks
from qlib.common.checks import Array


def sine_profile(mean: float, amplitude: float, epochs: int) -> Array:
    """One sine wave over a day of n `epochs`: the arrival rates (31), and before rounding the servers (32).

    With the relative `amplitude` RA, epoch j = 0, ..., n - 1 has the value

        mean / 2 (2 + RA sin(2 π j / n) + RA sin(2 π (j + 1) / n)).

    >>> sine_profile(10, 0.5, 4).round(2).tolist()
    [12.5, 12.5, 7.5, 7.5]
    """
    mean, amplitude = checks.number("mean", mean), checks.number("amplitude", amplitude, 0, 1)
    epochs = checks.integer("epochs", epochs, 1, 10_000_000)
    wave = np.sin(2 * np.pi * np.arange(epochs + 1) / epochs)
    return mean * (1 + amplitude * (wave[:-1] + wave[1:]) / 2)


def weighted_relative_error(approximate: ArrayLike, reference: ArrayLike) -> float:
    """The WRE (34): the relative errors (33) over the day, each weighted with its `reference` value.

        WRE = sum over t of |reference[t] - approximate[t]| / sum over t of reference[t].

    >>> weighted_relative_error([1.5, 2.5], [1, 3])
    0.25
    """
    found, known = checks.vector("approximate", approximate, -np.inf), checks.vector("reference", reference)
    if len(found) != len(known):
        raise ValueError(f"approximate and reference must be equally long, got {len(found)} and {len(known)}")
    if not known.any():
        raise ValueError("reference must hold a value above 0, since the error is relative to its sum")
    return float(np.abs(found - known).sum() / known.sum())
