"""From each customer's wait X[m] to the measures of the whole queue (Section 3).

A customer picked at random among the M has the wait X, with E X^k = (E X[1]^k + ... + E X[M]^k) / M. So the
variance of X is not the average of the variances. The idle time is the servers' time up to the last
departure, less the work that they did.
"""

import numpy as np

from qlib.common.checks import Array
from qlib.finite_arrivals.model import Distributions, FiniteQueue, Performance, means


def arrival_times(queue: FiniteQueue) -> Array:
    times = np.zeros(queue.customers)
    np.cumsum(means(queue.gaps), out=times[1:])
    return times


def performance(
    method: str,
    servers: int,
    arrivals: Array,
    work: float,
    makespan: float,
    rows: Array,
    distributions: Distributions,
    error: float = 0.0,
) -> Performance:
    """`rows` holds, per customer: P(wait > 0), the wait's first two moments, and the mean number found."""
    delayed, waiting, squares, found = rows
    count, capacity = len(waiting), servers * makespan
    delay_probability, mean_wait, mean_square, _ = (rows.sum(axis=1) / count).tolist()
    # A server who never rests leaves only rounding in this difference.
    idle = capacity - work if capacity - work > 1e-13 * capacity else 0.0
    return Performance(
        method,
        mean_wait=mean_wait,
        wait_variance=max(mean_square - mean_wait**2, 0.0),
        delay_probability=min(delay_probability, 1.0),
        time_in_system=mean_wait + work / count,
        makespan=makespan,
        idle_time=idle,
        utilisation=work / (work + idle) if work else 0.0,
        arrival_time=float(arrivals.sum()) / count,
        waiting=waiting,
        waiting_variances=np.maximum(squares - waiting**2, 0.0),
        delay_probabilities=np.minimum(delayed, 1.0),
        mean_found=found,
        arrival_times=arrivals,
        _distributions=distributions,
        error=error,
    )


def quantile_by_search(laws: Distributions, rows: Array, levels: Array, index: int | None) -> Array:
    """The quantiles of a wait whose only atom is at 0. `rows` are as `performance` takes them."""
    from scipy.optimize.elementwise import find_root

    delayed, mean = rows[:2].mean(axis=1) if index is None else rows[:2, index]
    beyond = 1 - levels < delayed * (1 - 1e-12)
    result, inside = np.where(beyond, np.inf, 0.0), beyond & (levels < 1)

    def excess(times: Array, tails: Array) -> Array:
        rising, position = np.unique(times, return_inverse=True)
        return laws.survival(rising, index)[position] - tails

    if inside.any():
        tails = 1 - levels[inside]
        bracket = 0.0, 2 * mean / tails  # Markov's inequality
        result[inside] = find_root(excess, bracket, args=(tails,), tolerances={"xrtol": 1e-11}).x
    return result
