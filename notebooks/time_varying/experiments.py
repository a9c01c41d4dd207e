"""The paper's test bed (Section 4.1), and every error and timing of one instance. Times are in minutes."""

import itertools
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from qlib.common.checks import Array
from qlib.distributions import Lognormal, fit_phase_type
from qlib.time_varying import Performance, TimeVaryingQueue, simulate, solve

DAY = 1440
ARRIVAL_EPOCH, STAFFING_EPOCH = 10, 30
AMPLITUDE = 0.5
MAX_QUEUE = 25
STEPS = (0.0625, 0.125, 0.25, 0.5, 1.0)
SCVS = (0.5, 1.0, 2.0)
SERVICE_RATES = (1, 2, 6)
ABANDONMENT_RATIOS = (0.5, 1.0)
CAPACITIES = (2, 5, 10)
LOADS = (0.5, 0.75, 0.95)
KAPPAS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
ORDERS = ("printed", "immediate")
LOGNORMAL = ("M/LN+LN", "M/LN+PH", "M/PH+LN")
REPLICATIONS = 1_000_000
"""The size of each of the paper's simulations."""

MINUTES = np.arange(DAY + 1.0)
SAMPLED = slice(2, DAY, 5)
"""Our simulated references look at the middle minute of every five."""
MEASURES = {
    "mean_queue": slice(0, DAY),
    "queue_variance": slice(0, DAY),
    "abandonments": slice(1, DAY + 1),
    "delay_probability": slice(0, DAY, 30),
}
"""The minutes at which Section 4.1 compares each measure."""


class Instance(NamedTuple):
    scv: float
    service_rate: int
    """Per hour."""
    abandonment_ratio: float
    capacity: int
    load: float

    @property
    def arrivals_per_hour(self) -> float:
        return self.load * self.capacity * self.service_rate


def instances(full: bool) -> list[Instance]:
    """All 162, or 9 in which every two levels of C², service rate, capacity and load meet exactly once."""
    if full:
        return list(
            map(Instance._make, itertools.product(SCVS, SERVICE_RATES, ABANDONMENT_RATIOS, CAPACITIES, LOADS))
        )
    return [
        Instance(
            SCVS[i],
            SERVICE_RATES[j],
            ABANDONMENT_RATIOS[(i + j) % 2],
            CAPACITIES[(i + j) % 3],
            LOADS[(2 * i + j) % 3],
        )
        for i in range(3)
        for j in range(3)
    ]


def sine(mean: float, epoch: int) -> Array:
    """(31) and (32), with t counting epochs."""
    wave = np.sin(2 * np.pi * np.arange(DAY // epoch + 1) * epoch / DAY)
    return mean * (1 + AMPLITUDE * (wave[:-1] + wave[1:]) / 2)


def make_queue(
    instance: Instance, laws: str = "PH/PH+PH", kappa: float = 0.5, max_queue: int | None = MAX_QUEUE
) -> TimeVaryingQueue:
    """`laws` names the arrivals (PH or M), the service and the patience (PH or LN); `kappa` fits patience."""
    arrivals, service, patience = laws.replace("+", "/").split("/")
    mean, scv = 60 / instance.service_rate, instance.scv
    mean_patience = mean / instance.abandonment_ratio
    return TimeVaryingQueue(
        DAY,
        sine(instance.arrivals_per_hour / 60, ARRIVAL_EPOCH),
        np.rint(sine(instance.capacity, STAFFING_EPOCH)),
        Lognormal(mean, scv) if service == "LN" else fit_phase_type(mean, scv, "creemers"),
        Lognormal(mean_patience, scv)
        if patience == "LN"
        else fit_phase_type(mean_patience, scv, "creemers", kappa),
        1.0 if arrivals == "M" else scv,
        max_queue,
    )


def wre(approximate: Array, reference: Array) -> float:
    """The weighted relative error (34)."""
    return float(np.abs(approximate - reference).sum() / reference.sum())


def noise(half_width: Array, reference: Array) -> float:
    """The WRE that sampling alone is expected to give, from 95% half-widths."""
    return float(np.sqrt(2 / np.pi) * half_width.sum() / 1.96 / reference.sum())


def paper_half_widths(result: Performance) -> Array:
    """The 95% half-widths of the mean queue that the paper's million days would give."""
    return 1.96 * np.sqrt(result.queue_variance[result.times < DAY] / REPLICATIONS)


def timed(
    function: Callable[..., Performance], *arguments: object, **options: object
) -> tuple[Performance, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def grand(queue: TimeVaryingQueue, step: float, **options: str) -> Performance:
    return solve(queue, MINUTES, "grand", periodic=True, step=step, **options)


def measure(instance: Instance, customers: int) -> list[dict[str, object]]:
    """Every number of one instance, a row each; `customers` is the size of a simulated reference."""
    _compile()
    rows = _same_laws(instance) + _lognormal_laws(instance, customers)
    return [{**instance._asdict(), **row} for row in rows]


@cache
def _compile() -> None:
    """Keep compilation out of the timings."""
    for scv in (1, 2):
        queue = make_queue(Instance(scv, 1, 1, 2, 0.5))
        solve(queue, 10), solve(queue, 10, "grand", step=1), simulate(queue, 10, runs=2)


def _half_width_rows(laws: str, result: Performance) -> list[dict[str, object]]:
    widths = paper_half_widths(result)
    found = {"Min": widths.min(), "Avg": widths.mean(), "Max": widths.max()}
    # A simulated variance is itself uncertain; this is the relative error of its root.
    spread = np.zeros(len(widths)) if result.half_width is None else result.half_width["queue_variance"]
    spread = widths * spread / np.maximum(2 * result.queue_variance[: len(widths)], 1e-300)
    unsure = {"Min": spread[widths.argmin()], "Avg": spread.mean(), "Max": spread[widths.argmax()]}
    return [
        {"quantity": "half-width", "laws": laws, "variant": name, "value": value, "noise": unsure[name]}
        for name, value in found.items()
    ]


def _same_laws(instance: Instance) -> list[dict[str, object]]:
    """Section 4.3: G-RAND against the exact answer for the same phase-type laws."""
    laws, pilot_days = "PH/PH+PH", 1000
    queue, unlimited = make_queue(instance), make_queue(instance, max_queue=None)
    exact, seconds = timed(solve, unlimited, MINUTES, periodic=True)
    pilot, pilot_seconds = timed(simulate, unlimited, MINUTES, pilot_days, periodic=True)
    rows = _half_width_rows(laws, exact)
    rows += [
        {"quantity": "reference error", "laws": laws, "value": exact.error / exact.mean_queue.max()},
        {"quantity": "time", "variant": "exact", "cpu_seconds": seconds},
        {
            "quantity": "time",
            "variant": "simulation",
            "cpu_seconds": pilot_seconds * REPLICATIONS / pilot_days,
        },
    ]
    for order, step in itertools.product(ORDERS, STEPS):
        result, seconds = timed(grand, queue, step, order=order)
        labels = {"laws": laws, "variant": order, "step": step}
        rows.append({"quantity": "time", **labels, "cpu_seconds": seconds})
        rows.append(
            {"quantity": "reflected", **labels, "value": result.blocked[-1] / 24 / instance.arrivals_per_hour}
        )
        for name, minutes in MEASURES.items():
            reference = getattr(exact, name)[minutes]
            widths = pilot.half_width[name][minutes] * np.sqrt(pilot_days / REPLICATIONS)
            error = wre(getattr(result, name)[minutes], reference)
            rows.append({"quantity": name, **labels, "value": error, "noise": noise(widths, reference)})
        # Abandonments in one minute are rare, and so all but Poisson.
        reference = np.diff(exact.abandonments)
        error, widths = wre(np.diff(result.abandonments), reference), 1.96 * np.sqrt(reference / REPLICATIONS)
        rows.append(
            {
                "quantity": "abandonments per minute",
                **labels,
                "value": error,
                "noise": noise(widths, reference),
            }
        )
    return rows


def lognormal_reference(instance: Instance, laws: str, customers: int) -> Performance:
    """The exact answer where service is phase-type, and else a simulation."""
    queue = make_queue(instance, laws, max_queue=None)
    if laws == "M/PH+LN":
        return solve(queue, MINUTES[:DAY], periodic=True)
    days = min(int(customers / (24 * instance.arrivals_per_hour + 100)), REPLICATIONS)
    return simulate(queue, MINUTES[SAMPLED], days, LOGNORMAL.index(laws), periodic=True)


def with_kappa(instance: Instance, kappa: float, service_too: bool) -> Array:
    """G-RAND's mean queue for Table 9, with `kappa` in the fit of patience, and perhaps of service."""
    queue = make_queue(instance, "M/PH+PH", kappa)
    if service_too:
        queue = replace(queue, service=fit_phase_type(queue.service[0].mean, instance.scv, "creemers", kappa))
    return grand(queue, 0.25).mean_queue


def _own_noise(truth: Performance) -> float:
    return noise(truth.half_width["mean_queue"], truth.mean_queue) if truth.half_width else 0.0


def error_row(mean_queue: Array, truth: Performance, **labels: object) -> dict[str, object]:
    """The WRE of a mean queue given for every minute, and the noise of our reference and of the paper's."""
    error = wre(mean_queue[truth.times.astype(int)], truth.mean_queue)
    both = _own_noise(truth) + noise(paper_half_widths(truth), truth.mean_queue)
    return {"quantity": "mean_queue", **labels, "value": error, "noise": both}


def _lognormal_laws(instance: Instance, customers: int) -> list[dict[str, object]]:
    """Section 4.4: G-RAND with fitted laws against queues with lognormal ones."""
    fitted = {(step, 0.5): grand(make_queue(instance, "M/PH+PH"), step).mean_queue for step in STEPS}
    rows, extra = [], []
    for laws in LOGNORMAL:
        truth, candidates = lognormal_reference(instance, laws, customers), dict(fitted)
        rows += _half_width_rows(laws, truth)
        own_error = _own_noise(truth) or truth.error / truth.mean_queue.max()
        rows.append({"quantity": "reference error", "laws": laws, "value": own_error})
        for kappa in KAPPAS if laws == "M/LN+LN" and instance.scv == 2 else ():
            candidates[0.25, kappa] = with_kappa(instance, kappa, service_too=False)
            labels = {"laws": laws, "variant": "service too", "step": 0.25, "kappa": kappa}
            extra.append(error_row(with_kappa(instance, kappa, service_too=True), truth, **labels))
        for (step, kappa), mean_queue in sorted(candidates.items()):
            rows.append(error_row(mean_queue, truth, laws=laws, variant="printed", step=step, kappa=kappa))
    return rows + extra
