"""The experiments and plots of the notebook `open_questions`. Each experiment returns a table."""

import itertools
import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from qlib import AccuracyWarning, appointments, finite_arrivals, priority, time_varying, workbook
from qlib.distributions import Deterministic, Empirical, Gamma, Law, fit_phase_type
from qlib.time_varying.published import sine_profile, weighted_relative_error

Array = NDArray[np.float64]


def two_moment_errors(
    customers: int, service_scvs: Sequence[float], gap_scvs: Sequence[float], loads: Sequence[float]
) -> pd.DataFrame:
    """The error of the two-moment mean wait, with gamma gaps and phase-type service of mean 1."""
    rows = []
    for service_scv, gap_scv, load in itertools.product(service_scvs, gap_scvs, loads):
        gap = Gamma(1 / load, gap_scv) if gap_scv else Deterministic(1 / load)
        queue = finite_arrivals.FiniteQueue(gap, fit_phase_type(1, service_scv), customers=customers)
        exact, fast = (finite_arrivals.solve(queue, method).mean_wait for method in ("exact", "two_moment"))
        rows.append((service_scv, gap_scv, load, exact, 100 * (fast / exact - 1)))
    return pd.DataFrame(rows, columns=["service_scv", "gap_scv", "load", "exact", "error_percent"])


def two_moments_against_simulation(
    laws: Mapping[str, Law], gap: Law, customers: int, runs: int
) -> pd.DataFrame:
    """The same error for laws of service that the exact solver cannot take."""
    rows = {}
    for name, law in laws.items():
        queue = finite_arrivals.FiniteQueue(gap, law, customers=customers)
        fast, sample = finite_arrivals.solve(queue, "two_moment"), finite_arrivals.simulate(queue, runs)
        error = 100 * (fast.mean_wait / sample.mean_wait - 1)
        rows[name] = fast.mean_wait, sample.mean_wait, sample.half_width["mean_wait"], error
    columns = ["two moments", "simulated", "± 95%", "error (%)"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("service")


def replanning_gains(laws: Sequence[Law], clients: int, idle_weight: float, runs: int) -> pd.DataFrame:
    """What new plans save on the best fixed schedule. All rules meet the same simulated days."""
    rows = []
    for law in laws:
        fixed = appointments.optimize(appointments.AppointmentQueue(law, clients, idle_weight))
        services = law.sample(runs * clients, np.random.default_rng(0)).reshape(runs, clients)
        losses = partial(_losses, services, fixed.gaps, _planner(law, idle_weight), idle_weight)
        never = losses(())
        for rule, moments in {"once, halfway": [clients // 2], "at every arrival": range(clients)}.items():
            saved = 100 * (never - losses(moments)) / fixed.loss
            rows.append((round(law.scv, 9), rule, fixed.loss, saved.mean(), 1.96 * saved.std() / runs**0.5))
    return pd.DataFrame(rows, columns=["scv", "rule", "fixed_loss", "gain_percent", "half_width"])


def _planner(law: Law, idle_weight: float) -> Callable[[int, int, Array], Array]:
    """The best gaps for those still to come. They are found at four elapsed times, and interpolated."""
    grid = np.append(0.0, law.quantile([0.5, 0.85, 0.99]))

    @cache
    def table(present: int, to_come: int) -> Array:
        queue = appointments.AppointmentQueue(law, present + to_come, idle_weight, present=present)
        # A client who finds nobody there starts at once.
        elapsed = grid if present > 1 else np.zeros(1)
        plans = [appointments.optimize(replace(queue, elapsed=own)).gaps[present - 1 :] for own in elapsed]
        return np.broadcast_to(plans, (len(grid), to_come))

    def plan(present: int, to_come: int, elapsed: Array) -> Array:
        return np.column_stack([np.interp(elapsed, grid, gap) for gap in table(present, to_come).T])

    return plan


def _losses(
    services: Array,
    first_plan: Array,
    plan: Callable[[int, int, Array], Array],
    idle_weight: float,
    moments: Collection[int],
) -> Array:
    """Each day's loss, if the rest is planned anew when the clients numbered in `moments` arrive."""
    runs, clients = services.shape
    gaps, ends, now, loss = np.tile(first_plan, (runs, 1)), services.copy(), np.zeros(runs), np.zeros(runs)
    for come in range(1, clients):
        if come in moments:
            serving = np.count_nonzero(ends[:, : come - 1] <= now[:, None], axis=1)
            started = (ends - services)[np.arange(runs), serving]
            for first in np.unique(serving):
                days = serving == first
                gaps[days, come - 1 :] = plan(come - int(first), clients - come, (now - started)[days])
        now = now + gaps[:, come - 1]
        idle, wait = np.maximum(now - ends[:, come - 1], 0), np.maximum(ends[:, come - 1] - now, 0)
        ends[:, come] += now + wait
        loss += idle_weight * idle + (1 - idle_weight) * wait
    return loss


def compare_rosters(
    own: time_varying.TimeVaryingQueue, usual: time_varying.TimeVaryingQueue, wait: float
) -> dict[str, float]:
    """The roster of a pool beside that for Poisson arrivals, and what the pool gets from the latter."""
    lowest = time_varying.lowest_service_level(own.with_servers(usual.servers), wait).min()
    return {
        "desk hours": own.server_time / 60,
        "as if Poisson": usual.server_time / 60,
        "surplus (%)": 100 * (usual.server_time / own.server_time - 1),
        "its lowest level (%)": 100 * lowest,
    }


def shortest_first(queue: priority.PriorityQueue, groups: int) -> priority.PriorityQueue:
    """`queue` with its second class split into equally large `groups` by their service times."""
    law, points = queue.service, 2000 * groups
    parts = np.split(law.quantile((np.arange(points) + 0.5) / points), groups)
    rates = [queue.arrival_rates[0], *[queue.arrival_rates[1] / groups] * groups]
    return priority.PriorityQueue(rates, queue.servers, [law, *map(Empirical, parts)])


def sine_day(servers: int, service: Law, patience: Law) -> time_varying.TimeVaryingQueue:
    """Eight hours in which arrivals and servers follow one sine wave, at a load of 0.95."""
    rates, roster = sine_profile(0.95 * servers / service.mean, 0.5, 16), sine_profile(servers, 0.5, 16)
    return time_varying.TimeVaryingQueue(480, rates, np.rint(roster), service, patience)


TIMES = np.arange(5, 480, 10.0)
"""The middle of every ten minutes of a `sine_day`."""
VARIANTS = [{}, {"count": "poisson", "observe": "early"}, {"order": "immediate", "rule": "equilibrium"}]
"""G-RAND as its text describes it, as its tables imply, and with arrivals who take a free server at once."""


def _timed(
    call: Callable[..., time_varying.Performance], **options: float
) -> tuple[time_varying.Performance, float]:
    start = time.process_time()
    return call(**options), time.process_time() - start


def race(queue: time_varying.TimeVaryingQueue, steps: Sequence[float], runs: Sequence[int]) -> pd.DataFrame:
    """The error and the time of each method, at each step or number of runs. Service must be phase-type.

    G-RAND keeps to the variant that is best at the middle step. A simulation has the error that it made, and
    the one that its variance leads us to expect. The solvers keep their tables between calls, so each is
    timed on a second call.
    """
    solve, simulate = partial(time_varying.solve, queue, TIMES), partial(time_varying.simulate, queue, TIMES)
    truth = solve(tolerance=2e-4)

    def error(day: time_varying.Performance) -> float:
        return 100 * weighted_relative_error(day.mean_queue, truth.mean_queue)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # that G-RAND fits a law is what we measure
        variants = [partial(solve, "grand", **variant) for variant in VARIANTS]
        middle = steps[len(steps) // 2]
        grand = min(variants, key=lambda variant: error(variant(step=middle)))
        for step in set(steps) - {middle}:
            grand(step=step)
        found = {("G-RAND", step): _timed(grand, step=step) for step in steps}
    simulate(runs=2)  # keeps compilation out of the timings
    found |= {("simulation", count): _timed(simulate, runs=count) for count in runs}
    solve()
    found["exact", 0] = _timed(solve)
    rows = [(*key, error(day), seconds) for key, (day, seconds) in found.items()]
    table = pd.DataFrame(rows, columns=["method", "effort", "error_percent", "cpu_seconds"])
    of_one_day = 100 * np.sqrt(2 / np.pi * truth.queue_variance).sum() / truth.mean_queue.sum()
    return table.assign(expected_percent=of_one_day / np.sqrt(table.query("method == 'simulation'").effort))


def plot_two_moments(errors: pd.DataFrame) -> Figure:
    """A map of the error for fixed gaps, and one for exponential gaps."""
    figure, panels = plt.subplots(1, 2, figsize=(9.5, 3.6))
    reach = errors["error_percent"].abs().max()
    for ax, (scv, title) in zip(panels, {0: "Fixed gaps", 1: "Exponential gaps"}.items(), strict=True):
        own = errors[errors["gap_scv"] == scv]
        workbook.plot_error_map(own, "load", "service_scv", "error_percent", "error (%)", ax=ax)
        ax.collections[0].set_clim(-reach, reach)
        for text in ax.texts:
            text.set_color("white" if abs(float(text.get_text())) > 0.6 * reach else "black")
        ax.set(title=title, xlabel="load", ylabel="SCV of service")
    return figure


def plot_rule(rule: pd.DataFrame) -> Figure:
    """The gap after each client: a column for the fixed schedule, and one for each number present."""
    figure, ax = plt.subplots(figsize=(7, 3.6))
    for index, name in enumerate(rule.columns.drop("fixed in advance")):
        ax.plot(rule[name], label=name, **workbook.curve_style(index, rule.shape[1]))
    ax.plot(rule["fixed in advance"], color="k", label="fixed in advance")
    ax.set(xlabel="client who has just arrived", ylabel="gap to the next (mean services)", ylim=0)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def plot_gains(gains: pd.DataFrame, dynamic: float) -> Figure:
    """The gain of each rule against the SCV, and that of the dynamic rule at an SCV of 1."""
    figure, ax = plt.subplots(figsize=(7, 3.6))
    for index, (rule, own) in enumerate(gains.groupby("rule")):
        style = workbook.curve_style(index, 2) | {"linestyle": ":", "label": f"a new plan {rule}"}
        ax.errorbar(own["scv"], own["gain_percent"], own["half_width"], **style)
    ax.plot(1, dynamic, "k_", markersize=18, label="the dynamic rule (exact)")
    ax.set(xlabel="SCV of service", ylabel="loss saved (%)", xlim=0, ylim=0)
    ax.legend()
    return figure


def plot_panels(table: pd.DataFrame, ylabels: Mapping[str, str], **settings: object) -> Figure:
    """A panel for each first heading of `table`. Its first curve is solid, and its second dashed."""
    figure, panels = plt.subplots(1, len(ylabels), figsize=(9, 3.4))
    for ax, (name, ylabel) in zip(panels, ylabels.items(), strict=True):
        table[name].plot(ax=ax, style=["-", "--"], grid=True)
        ax.set(ylabel=ylabel, **settings)
    return figure


def plot_rosters(rosters: pd.DataFrame, target: float) -> Figure:
    """Two rosters, and the service level that each gives through the day."""
    figure = plot_panels(rosters, {"desks": "desks open", "level": "chance of a short wait"})
    for line in figure.axes[0].lines:
        line.set_drawstyle("steps-post")
    figure.axes[0].set_ylim(0)
    figure.axes[1].get_legend().remove()
    figure.axes[1].axhline(target, color="0.3", linestyle=":")
    return figure


def plot_tails(tails: pd.DataFrame) -> Figure:
    """Each class's chance of a long wait: simulated under promotion, and exact under the coin."""
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)
    for ax, name in zip(panels, tails.columns.unique(0), strict=True):
        own = tails[name]
        ax.errorbar(own.index, own["promotion"], own["± 95%"], fmt="o", markersize=3, label="promotion")
        ax.plot(own["coin"], label="coin")
        ax.set(title=name, xlabel="$t$ (mean services)", yscale="log")
    panels[0].set_ylabel("P(wait > $t$)")
    panels[0].legend()
    return figure


def plot_races(races: pd.DataFrame) -> Figure:
    """Error against time for each queue. The exact solver's error is off the scale, so it is a line."""
    figure, panels = plt.subplots(2, 2, figsize=(9, 6.4), sharex=True, sharey=True)
    for ax, (name, own) in zip(panels.flat, races.groupby("queue", sort=False), strict=True):
        curves = {"G-RAND": ("error_percent", "s--"), "simulation": ("expected_percent", "o:")}
        for method, (column, style) in curves.items():
            points = own[own["method"] == method]
            (line,) = ax.loglog(points["cpu_seconds"], points[column], style, label=method)
            for effort, *place in points[["effort", "cpu_seconds", column]].to_numpy()[[0, -1]]:
                look = {"fontsize": 8, "color": line.get_color()}
                ax.annotate(f"{effort:,g}", place, (4, 4), textcoords="offset points", **look)
        ax.axvline(own.query("method == 'exact'")["cpu_seconds"].item(), color="C2", label="exact solver")
        ax.set(title=name, xlabel="processor time (s)", ylabel="error of the mean queue (%)")
        ax.margins(0.1)
        ax.label_outer()
    panels[0, 0].legend(loc="upper right")
    return figure
