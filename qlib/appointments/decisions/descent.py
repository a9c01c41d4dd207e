"""The gaps that minimise one engine's loss, by a quasi-Newton descent along its gradient."""

import numpy as np
from scipy.optimize import minimize

from qlib.appointments.exact.objective import Engine, Objective
from qlib.appointments.model import AppointmentQueue
from qlib.common import checks
from qlib.common.checks import Array
from qlib.common.progress import task

_MAX_EVALUATIONS = 20_000


def descend(queue: AppointmentQueue, engine: Engine, start: Array, tolerance: float = 1e-12) -> Array:
    """L-BFGS-B from `start`, until a step gains less than `tolerance` of the loss.

    The gaps and the loss are scaled to be of order 1 in any time unit.
    """
    objective = Objective(queue, engine)
    variances = queue._variances[:-1] + (0.0 if queue.lateness is None else queue.lateness.variance)
    unit = np.sqrt(variances.mean()) or queue._means[:-1].mean()
    # Short gaps beside long ones need a finer scale, or the search crawls.
    scales = np.sqrt(unit * np.maximum(np.sqrt(variances), unit / 100)) / queue.servers
    size = min(objective(start)[0] / len(start), unit)
    size = max(size, 1e-9 * unit)
    # The two-moment loss has kinks, so a line search that ends without a zero gradient is no failure.
    options = {
        "ftol": tolerance,
        "gtol": 1e-7,
        "maxfun": _MAX_EVALUATIONS,
        "maxiter": _MAX_EVALUATIONS,
        "maxls": 40,
    }
    with task("Optimising the schedule") as say:

        def scaled(gaps: Array) -> tuple[float, Array]:
            loss, gradient = objective(gaps * scales)
            say(f"loss {loss:.6g}")
            return loss / size, gradient * scales / size

        bounds = [(0.0, 0.0 if gap < queue.present - 1 else None) for gap in range(len(start))]
        found = minimize(scaled, start / scales, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if found.status == 1:
        checks.warn(f"the search stopped after {found.nfev} evaluations; the schedule may not be optimal")
    return found.x * scales


def newton(queue: AppointmentQueue, engine: Engine, approximation: Engine, gaps: Array) -> Array:
    """A head start for `descend`: Newton steps on `engine`, with the cheap `approximation`'s curvature."""
    if len(gaps) > 200 or not gaps.all():
        return gaps
    objective, cheap, nudge = Objective(queue, engine), Objective(queue, approximation), 1e-4 * gaps.mean()
    slopes = [cheap(nudged)[1] for nudged in gaps + nudge * np.eye(len(gaps))]
    inverse = np.linalg.pinv((np.array(slopes) - cheap(gaps)[1]) / nudge, hermitian=True)
    loss, gradient = objective(gaps)
    for _ in range(10):
        trial = np.clip(gaps - inverse @ gradient, gaps / 2, 2 * gaps)
        if gradient @ (gaps - trial) < 1e-13 * loss:
            break
        trial_loss, gradient = objective(trial)
        if trial_loss >= loss:
            break
        gaps, loss = trial, trial_loss
    return gaps


def descend_for_several(
    queue: AppointmentQueue, engine: Engine, gaps: Array, tolerance: float = 1e-12
) -> Array:
    """`descend`, in a fraction of the evaluations, for a queue whose first clients all start at time 0.

    This is BFGS from a good guess of the curvature: two gaps act alike the closer they are in the day, by a
    factor of about 0.8 for each client between them. If it stalls, as at a gap of 0, `descend` takes over.
    """
    fixed, objective = queue.servers - 1, Objective(queue, engine)
    size, spread = len(gaps) - fixed, np.sqrt(queue._variances[:-1].mean())
    if size > 2000 or not gaps[fixed:].all():
        return descend(queue, engine, gaps, tolerance)
    inverse = 1.64 * np.eye(size) - 0.8 * (np.eye(size, k=1) + np.eye(size, k=-1))
    inverse[0, 0] = inverse[-1, -1] = 1.0
    inverse *= 15 * spread / queue.servers**2
    (loss, gradient), failures = objective(gaps), 0
    with task("Optimising the schedule") as say:
        for _ in range(100):
            step = -inverse @ gradient[fixed:]
            if -step @ gradient[fixed:] < 10 * tolerance * loss:
                return gaps
            trial, step = gaps.copy(), np.clip(step, -gaps[fixed:] / 2, gaps[fixed:])
            trial[fixed:] += step
            trial_loss, trial_gradient = objective(trial)
            change = (trial_gradient - gradient)[fixed:]
            if (curvature := step @ change) > 0:
                mapped = inverse @ change / curvature
                half = np.outer(step, step * ((1 + change @ mapped) / (2 * curvature)) - mapped)
                inverse += half + half.T
            if trial_loss < loss:
                gaps, loss, gradient = trial, trial_loss, trial_gradient
            elif (failures := failures + 1) > 3:
                break
            say(f"loss {loss:.6g}")
    return descend(queue, engine, gaps, tolerance)
