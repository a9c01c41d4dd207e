"""Small seeded problems, and their cheapest plans by trying every one.

``python -m tests.time_varying.exhaustive 200`` measures the gaps that docs/staffing.md quotes.
"""

import itertools
import sys
import warnings

import numpy as np

from qlib.distributions import Exponential
from qlib.time_varying import Shift, TimeVaryingQueue, lowest_service_level, plan_shifts, staff, summarize


def problem(seed, intervals=4, busiest=4):
    """A queue with intervals of length 2 and services of mean 1, and the arguments of a decision."""
    rng = np.random.default_rng(seed)
    queue = TimeVaryingQueue(
        2 * intervals,
        rng.uniform(0.2, busiest, intervals).round(1) * (rng.random(intervals) > 0.1),
        [0] * intervals,
        Exponential(1),
        Exponential(rng.choice([0.5, 2])) if rng.random() < 0.5 else None,
        max_queue=2 if rng.random() < 0.3 else None,
    )
    targets = {"wait": rng.choice([0.1, 0.5, 1.5]), "service_level": rng.choice([0.7, 0.8, 0.9])}
    targets["per"] = rng.choice(["moment", "interval", "day", "day"]).item()
    if targets["per"] == "day":
        targets["floor"] = rng.choice([0, 0.4])
    if rng.random() < 0.25:
        targets["max_utilisation"] = 0.7
    if queue.patience and rng.random() < 0.25:
        targets["max_abandonment"] = 0.08
    return queue, targets


def some_shifts(seed):
    """Two to four shifts within a day of 8, and a shrinkage."""
    rng, shifts = np.random.default_rng([seed, 1]), []
    for _ in range(rng.integers(2, 5)):
        start, end = (0, 8) if not shifts and rng.random() < 0.7 else 2 * np.sort(rng.choice(5, 2, False))
        cost = round((end - start) * rng.uniform(0.7, 1.6)) if rng.random() < 0.5 else end - start
        shifts.append(Shift(start, end, cost=cost, max_people=3 if rng.random() < 0.2 else None))
    return shifts, rng.choice([0, 0, 0.35])


def passes(queue, wait, service_level, per, floor=0, max_utilisation=1, max_abandonment=1):
    if per == "moment" and lowest_service_level(queue, wait).min() < service_level:
        return False
    day = summarize(queue, wait)
    rows = day.intervals[day.intervals.offered > 0]
    capped = day if per == "day" else rows
    if np.any(capped.utilisation > max_utilisation) or np.any(
        capped.abandonment_probability > max_abandonment
    ):
        return False
    levels = np.all(capped.service_level >= service_level) and np.all(rows.service_level >= floor)
    return per == "moment" or levels


def cheapest(queue, targets, rosters, costs):
    """The least cost of the `rosters` that pass, or infinity. It does not assume that more servers help."""
    seen = set()
    for index in np.argsort(costs, kind="stable"):
        if (roster := tuple(rosters[index])) not in seen:
            seen.add(roster)
            if passes(queue.with_servers(roster), **targets):
                return costs[index]
    return np.inf


def plans(shifts, shrinkage, budget):
    """The rosters and the costs of all plans within `budget`."""
    most = [int(min(budget / shift.cost, shift.max_people or np.inf)) for shift in shifts]
    people = np.array(list(itertools.product(*(range(own + 1) for own in most))))
    on_duty = [[shift.start <= time < shift.end for time in (0, 2, 4, 6)] for shift in shifts]
    costs = people @ [shift.cost for shift in shifts]
    rosters = np.floor(people @ np.array(on_duty) * (1 - shrinkage) + 1e-9)
    return rosters[costs <= budget], costs[costs <= budget]


def shift_gap(seed):
    """How much dearer `plan_shifts` is than the cheapest plan, as a share; NaN if it refuses the shifts."""
    (queue, targets), (shifts, shrinkage) = problem(seed), some_shifts(seed)
    try:
        plan = plan_shifts(queue, shifts, shrinkage=shrinkage, **targets)
    except ValueError as error:
        assert error.times
        return np.nan
    assert passes(plan.queue, **targets)
    return plan.cost / cheapest(queue, targets, *plans(shifts, shrinkage, plan.cost)) - 1


def staff_gap(seed):
    """The same for `staff`, which costs each server who leaves at 1.5 services of overtime."""
    queue, targets = problem(seed, intervals=3, busiest=2)

    def cost(rosters):
        return 2 * rosters.sum(axis=-1) + 1.5 * np.maximum(-np.diff(rosters, append=0), 0).sum(axis=-1)

    found = staff(queue, **targets)
    assert passes(found, **targets)
    rosters = np.array(list(itertools.product(range(int(cost(found.servers) / 3.5) + 1), repeat=3)))
    return cost(found.servers) / cheapest(queue, targets, rosters, cost(rosters)) - 1


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for gap in (shift_gap, staff_gap):
        gaps = np.array([gap(seed) for seed in range(int(sys.argv[1]))])
        dearer = {int(seed): round(float(gaps[seed]), 3) for seed in np.flatnonzero(gaps > 1e-9)}
        print(
            f"{gap.__name__}: {np.isfinite(gaps).sum()} plans, mean {np.nanmean(gaps):.2%}; dearer: {dearer}"
        )
