"""`solve`: choose between the paper's transforms and the lattice, and check the accuracy of the answer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.iid_arrivals.exact import lattice, size
from qlib.iid_arrivals.exact.grid import drained, tail_cut
from qlib.iid_arrivals.exact.lattice import DEFAULT_TOLERANCE
from qlib.iid_arrivals.model import MEASURES, Distribution, IIDArrivalQueue, Workload, relative_errors
from qlib.iid_arrivals.published import transform

METHODS = ("exact", "transform", "lattice")

_CHEAP = 2e7
"""A transform that takes less work than this, about half a second, is used without looking further."""


@dataclass(frozen=True)
class _OnDemand:
    """The transform gives three measures; a lattice adds the distribution when it is first asked for."""

    queue: IIDArrivalQueue
    times: Array
    tolerance: float | None

    @cached_property
    def _tables(self) -> Distribution:
        return solve(self.queue, self.times, "lattice", tolerance=self.tolerance)._distribution

    @property
    def error(self) -> Array:
        return self._tables.error

    def cdf(self, row: int, workloads: Array) -> Array:
        return self._tables.cdf(row, workloads)


def solve(
    queue: IIDArrivalQueue, times: ArrayLike, method: str = "exact", *, tolerance: float | None = None
) -> Workload:
    """The workload at `times`, which may be any numbers from 0 on, in any order.

    Parameters
    ----------
    method
        "transform" inverts the paper's Theorems 2.1 to 6.1. "lattice" takes any laws and all extensions at
        once. "exact" takes the transform where it applies, is cheap and converges, and else the lattice.
    tolerance
        The error allowed: absolute for a probability, in mean service times for the mean, and relative to
        the largest variance (at least a mean service time squared) for the variance. Missing it warns. By
        default the solver aims at 1e-7 while that takes seconds, and warns above 1e-3. The distribution
        functions carry their own estimate, `cdf_error`, and warn when they are called.

    >>> from qlib.distributions import Deterministic, Uniform
    >>> day = solve(IIDArrivalQueue(8, Uniform(0, 8), Deterministic(1)), 4.5)
    >>> day.algorithm, day.mean_workload.round(5).tolist(), day.workload_cdf(2).round(5).tolist()
    ('lattice', [1.36427], [0.74284])
    """
    checks.instance("queue", queue, IIDArrivalQueue)
    asked, method = checks.vector("times", times), checks.choice("method", method, METHODS)
    tolerance = None if tolerance is None else checks.number("tolerance", tolerance, 1e-9, 1.0)
    reason = transform.refusal(queue)
    if method == "transform" and reason:
        raise OutOfReach(f"method='transform' cannot take this queue: {reason}; use method='lattice'")
    plan = None
    use_transform = method != "lattice" and not reason
    if method == "exact" and use_transform and (work := len(asked) * transform.work(queue)) > _CHEAP:
        # The lattice takes all times in one run, but needs about two more levels to be as accurate.
        plan = size.plan(queue, asked, tolerance)
        use_transform = work < 16 * plan.least_work or (work < np.inf and bool(size.refusal(queue, plan)))

    promised = tolerance or DEFAULT_TOLERANCE
    distribution: Distribution = _OnDemand(queue, asked, tolerance)
    if use_transform:
        # Once the work is surely done, nothing changes any more, and a later time would only lose digits.
        end = drained(queue, tail_cut(queue.service, 1e-14 * queue._scale**2 / (queue.customers + 1)))
        values, errors = transform.workload(queue, np.minimum(asked, end), tolerance or size.AIM)
        if method == "exact" and relative_errors(queue, values, errors).max() > promised:
            plan = plan or size.plan(queue, asked, tolerance)
            use_transform = bool(size.refusal(queue, plan))
    if not use_transform:
        plan = plan or size.plan(queue, asked, tolerance)
        values, errors, distribution = lattice.workload(queue, plan, tolerance)

    algorithm = "transform" if use_transform else "lattice"
    if (missed := relative_errors(queue, values, errors).max()) > promised:
        checks.warn(
            f"the {algorithm} reached an estimated error of {missed:.1e}, not the tolerance {promised:.0e}: "
            f"{_cause(plan if not use_transform else None)}. See the result's errors, or check with simulate"
        )
    mean, variance, empty = np.clip(values, 0.0, [[np.inf], [np.inf], [1.0]])
    by_name = dict(zip(MEASURES, errors, strict=True))
    measures, error = (mean, variance, empty), float(errors.max())
    return Workload(method, algorithm, asked, *measures, queue, distribution, error, by_name, None, promised)


def _cause(plan: size.Plan | None) -> str:
    if plan is None:
        return "the inversion loses digits at times this long"
    if plan.grid.aligned:
        return "a finer lattice would cost too much, or drown in rounding"
    return (
        "the model's fixed times (atoms of its laws, edges, pauses, initial workload) share no coarse grid; "
        "round them, or use a Histogram for Empirical arrival times"
    )
