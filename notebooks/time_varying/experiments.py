"""The paper's experiments (Section 4), at any settings. Times are in minutes.

`Settings` says what to try, and the functions that take it each return a table with a row per case. They
serve the notebooks `paper` and `rerun` alike. `measure` gathers all errors of one instance, in the form in
which `paper` keeps them for the whole test bed.
"""

import itertools
import math
import re
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qlib import OutOfReach, steady_state, workbook
from qlib.distributions import Exponential, Gamma, Law, Lognormal, PhaseType, Weibull
from qlib.time_varying import Performance, TimeVaryingQueue, simulate, solve
from qlib.time_varying.published import sine_profile, two_moment_fit, weighted_relative_error

Array = NDArray[np.float64]

DAY = 1440
ARRIVAL_EPOCH, STAFFING_EPOCH = 10, 30
FITTED = "PH/PH+PH"
LOGNORMAL = ("M/LN+LN", "M/LN+PH", "M/PH+LN")
"""Queues are named arrivals/service+patience: M is Poisson, PH the fitted law, and others are in `LAWS`."""
LAWS = {"lognormal": ("LN", Lognormal), "weibull": ("WB", Weibull), "gamma": ("GA", Gamma)}
REPLACED = {"both": "M/{0}+{0}", "service": "M/{0}+PH", "patience": "M/PH+{0}"}
"""Which durations follow the true law in place of its fit, and the name of that queue."""
READINGS = {"inferred": {"count": "poisson", "observe": "early"}, "text": {}}
"""G-RAND as inferred from the paper's tables, and as its text describes it."""
REPLICATIONS = 1_000_000
"""The days in each of the paper's simulations."""
PILOT_DAYS = 4000
"""A simulation this long tells how noisy, and how slow, one of a million days would be."""

MINUTES = np.arange(DAY + 1.0)
SAMPLED = MINUTES[2:DAY:5]
"""Where the reference is simulated, errors are taken at the middle minute of every five."""
MEASURES = {
    "mean": ("mean_queue", slice(0, DAY)),
    "variance": ("queue_variance", slice(0, DAY)),
    "abandonments": ("abandonments", slice(DAY, DAY + 1)),
    "delay": ("delay_probability", slice(0, DAY, STAFFING_EPOCH)),
}
"""Each measure, and the minutes at which it is compared. Abandonments count from midnight."""
HALF_WIDTHS = ("least_half_width", "average_half_width", "greatest_half_width")


class Settings(NamedTuple):
    """What to try. The defaults are the paper's, and the notebook `rerun` describes each."""

    scvs: Sequence[float] = (0.5, 1.0, 2.0)
    service_rates: Sequence[float] = (1, 2, 6)
    abandonment_ratios: Sequence[float] = (0.5, 1.0)
    capacities: Sequence[int] = (2, 5, 10)
    loads: Sequence[float] = (0.5, 0.75, 0.95)
    steps: Sequence[float] = (0.0625, 0.125, 0.25, 0.5, 1.0)
    kappas: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
    replaced: Sequence[str] = tuple(REPLACED)
    amplitude: float = 0.5
    max_queue: int = 25
    reading: str = "inferred"
    law: str = "lognormal"
    simulated_customers: int = 16_000_000
    seed: int = 0


class Instance(NamedTuple):
    """One queue of the test bed."""

    scv: float
    service_rate: float
    """Per hour."""
    abandonment_ratio: float
    capacity: int
    load: float
    amplitude: float = Settings().amplitude
    max_queue: int = Settings().max_queue
    """G-RAND's room. The references have an unlimited one."""

    @property
    def arrivals_per_hour(self) -> float:
        return self.load * self.capacity * self.service_rate


FACTORS = list(Instance._fields[:5])
"""The settings that vary over the test bed."""


def choose(parameters: Mapping[str, Any], **own: Any) -> Settings:
    """The checked settings among `parameters`. One that is None takes its `own` value, or the paper's."""
    given = own | {name: parameters[name] for name in Settings._fields if parameters.get(name) is not None}
    settings = Settings(
        **{name: tuple(dict.fromkeys(one)) if isinstance(one, list) else one for name, one in given.items()}
    )
    choices = {"replaced": REPLACED, "reading": READINGS, "law": LAWS}
    for name, values in settings._asdict().items():
        if values == ():
            raise ValueError(f"{name} must hold at least one value; leave it unset for the paper's")
        for value in values if isinstance(values, tuple) else [values]:
            if name in choices and value not in choices[name]:
                raise ValueError(f"{name} takes {', '.join(choices[name])}, got {value!r}")
            if name not in (*choices, "amplitude", "seed") and not 0 < value < math.inf:
                raise ValueError(f"{name} must be above 0, got {value}")
    return settings


def instances(settings: Settings) -> list[Instance]:
    """Every combination of the `FACTORS`."""
    rest = settings.amplitude, settings.max_queue
    return [Instance(*levels, *rest) for levels in itertools.product(*settings[: len(FACTORS)])]


def balanced_sample(settings: Settings) -> list[Instance]:
    """Nine instances, in which any two levels of C², service rate, capacity and load meet exactly once."""
    scvs, rates, ratios, capacities, loads = settings[: len(FACTORS)]
    return [
        Instance(scvs[i], rates[j], ratios[(i + j) % 2], capacities[(i + j) % 3], loads[(2 * i + j) % 3])
        for i in range(3)
        for j in range(3)
    ]


def _fit(mean: float, scv: float, kappa: float = 0.5) -> PhaseType:
    if scv < 0.01:
        raise OutOfReach(f"an SCV of {scv:g} takes over 100 phases")
    return two_moment_fit(mean, scv, kappa if scv > 1 else 0.5)


def make_queue(instance: Instance, laws: str = FITTED, kappa: float = 0.5) -> TimeVaryingQueue:
    """The instance with the named `laws`, in an unlimited room; `kappa` is that of the fit of patience."""
    arrivals, service, patience = laws.replace("+", "/").split("/")
    mean, scv, families = 60 / instance.service_rate, instance.scv, dict(LAWS.values())
    mean_patience = mean / instance.abandonment_ratio
    return TimeVaryingQueue(
        DAY,
        sine_profile(instance.arrivals_per_hour / 60, instance.amplitude, DAY // ARRIVAL_EPOCH),
        np.rint(sine_profile(instance.capacity, instance.amplitude, DAY // STAFFING_EPOCH)),
        _fit(mean, scv) if service == "PH" else families[service](mean, scv),
        _fit(mean_patience, scv, kappa) if patience == "PH" else families[patience](mean_patience, scv),
        1.0 if arrivals == "M" else scv,
    )


@cache
def _compile() -> None:
    """Keep compilation out of the timings."""
    for scv in (1, 2):
        queue = make_queue(Instance(scv, 1, 1, 2, 0.5))
        solve(queue, 10), solve(queue, 10, "grand", step=1), simulate(queue, 10, runs=2)


def _timed(function: Callable[..., Performance], *given: Any, **options: Any) -> tuple[Performance, float]:
    _compile()
    start = time.process_time()
    return function(*given, periodic=True, **options), time.process_time() - start


@lru_cache(maxsize=16)
def grand(
    instance: Instance, laws: str, reading: str, step: float, kappa: float = 0.5
) -> tuple[Performance, float]:
    """G-RAND's periodic day, and its processor time. The inferred reading uses `kappa` for service too."""
    if not math.isclose(ARRIVAL_EPOCH / step, round(ARRIVAL_EPOCH / step), rel_tol=1e-9):
        nearest = ARRIVAL_EPOCH / max(round(ARRIVAL_EPOCH / step), 1)
        raise OutOfReach(
            f"G-RAND's step must divide the epoch of {ARRIVAL_EPOCH} minutes; try {nearest:.12g}"
        )
    queue = replace(make_queue(instance, laws, kappa), max_queue=instance.max_queue)
    if reading == "inferred":
        queue = replace(queue, service=two_moment_fit(queue.service[0].mean, instance.scv, kappa))
    return _timed(solve, queue, MINUTES, "grand", step=step, **READINGS[reading])


def noise(half_width: Array, reference: Array) -> float:
    """The WRE that sampling alone is expected to give, from 95% half-widths."""
    return float(np.sqrt(2 / np.pi) * half_width.sum() / 1.96 / reference.sum())


def paper_half_widths(result: Performance) -> Array:
    """The 95% half-widths of the mean queue that the paper's million days would give."""
    return 1.96 * np.sqrt(result.queue_variance / REPLICATIONS)


class Reference:
    """What G-RAND is held against: the exact answer where service is phase-type, and else a simulation.

    That simulation takes about so many `customers`. Beside an exact answer, one of `pilot` days is run only
    if its noise or its time is asked for.
    """

    def __init__(self, instance: Instance, laws: str, customers: int, seed: int, pilot: int) -> None:
        self.queue, self.laws, self.is_exact = make_queue(instance, laws), laws, "/PH" in laws
        affordable = int(np.clip(customers / (24 * instance.arrivals_per_hour + 100), 2, REPLICATIONS))
        self.days = pilot if self.is_exact else affordable
        # Each kind of queue has a stream of random numbers of its own.
        self.seed = 4 * seed + (*LOGNORMAL, FITTED).index(re.sub("WB|GA", "LN", laws))
        self.day, self.seconds = _timed(solve, self.queue, MINUTES) if self.is_exact else self.simulated
        self.compared = np.isin(self.day.times, MINUTES[:DAY] if self.is_exact else SAMPLED)
        if self.day.mean_queue.max() < 1e-7:
            raise OutOfReach("hardly anybody waits, so a relative error means nothing")

    @cached_property
    def simulated(self) -> tuple[Performance, float]:
        """The simulated days, and their processor time."""
        return _timed(simulate, self.queue, MINUTES if self.is_exact else SAMPLED, self.days, self.seed)

    @property
    def own_error(self) -> float:
        """The estimated error of the exact method's grid, or the WRE that the simulation's noise gives."""
        mean = self.day.mean_queue[self.compared]
        if self.is_exact:
            return self.day.error / mean.max()
        return noise(self.day.half_width["mean_queue"][self.compared], mean)

    def error(self, found: Performance) -> float:
        """The WRE of G-RAND's mean queue."""
        minutes = self.day.times[self.compared].astype(int)
        return weighted_relative_error(found.mean_queue[minutes], self.day.mean_queue[self.compared])

    def errors(self, found: Performance, reading: str) -> dict[str, float]:
        """The WRE of each of `MEASURES`, against an exact answer."""
        compared = MEASURES | (
            {"abandonments": ("abandonments", slice(1, None))} if reading == "text" else {}
        )
        return {
            name: weighted_relative_error(getattr(found, field)[minutes], getattr(self.day, field)[minutes])
            for name, (field, minutes) in compared.items()
        }

    def half_widths(self) -> dict[str, tuple[float, Any]]:
        """The entries of Table 6, each with the minutes that it is taken from."""
        widths = paper_half_widths(self.day)
        places = {"Min": widths.argmin(), "Avg": self.compared, "Max": widths.argmax()}
        return {name: (widths[where].mean(), where) for name, where in places.items()}

    def timings(self) -> dict[str, float]:
        """The processor time of the exact method, and that of a million simulated days."""
        return {"exact": self.seconds, "simulation": self.simulated[1] * REPLICATIONS / self.days}

    def describe(self) -> dict[str, object]:
        """Its own error, the WRE that the paper's sampling alone would give, and the entries of Table 6."""
        mean, widths, sample = (
            self.day.mean_queue[self.compared],
            paper_half_widths(self.day),
            self.simulated[0],
        )
        row = {
            "laws": self.laws,
            "own error": self.own_error,
            "noise, mean": noise(widths[self.compared], mean) + (0.0 if self.is_exact else self.own_error),
        }
        # A half-width comes from a sampled variance, the paper's and perhaps ours, and is itself uncertain.
        shrink = np.sqrt(self.days / REPLICATIONS + (0 if self.is_exact else 1))
        relative = shrink * sample.half_width["queue_variance"] / (2 * self.day.queue_variance)
        for name, (width, where) in self.half_widths().items():
            row |= {f"half-width, {name}": width, f"noise, {name}": (widths * relative)[where].mean()}
        if self.laws == FITTED:
            for name, (field, minutes) in list(MEASURES.items())[1:]:
                sampled = shrink * sample.half_width[field][minutes]
                row[f"noise, {name}"] = noise(sampled, getattr(self.day, field)[minutes])
            per_minute = np.diff(self.day.abandonments)  # rare events, and so all but Poisson
            row["noise, abandonments per minute"] = noise(
                1.96 * np.sqrt(per_minute / REPLICATIONS), per_minute
            )
            row |= {f"cpu_seconds, {name}": seconds for name, seconds in self.timings().items()}
        return row


@lru_cache(maxsize=8)
def reference(
    instance: Instance, laws: str = FITTED, customers: int = 0, seed: int = 0, pilot: int = PILOT_DAYS
) -> Reference:
    """The `Reference`, which the steps of one instance share."""
    return Reference(instance, laws, customers, seed, pilot)


def _reflected(instance: Instance, day: Performance) -> float:
    return day.blocked[-1] / 24 / instance.arrivals_per_hour


def measure(instance: Instance, settings: Settings, full: bool) -> list[pd.DataFrame]:
    """G-RAND's errors, by reading, step and kappa; and a description of each reference.

    Unless `full`, the simulations are short, and the shorter steps are taken only for the inferred reading of
    Section 4.3, at the least capacity.
    """
    customers, pilot = (settings.simulated_customers, PILOT_DAYS) if full else (1_000_000, 100)
    references = {
        laws: reference(instance, laws, customers, settings.seed, pilot) for laws in (FITTED, *LOGNORMAL)
    }
    rows: dict[tuple[str, float, float], dict[str, float]] = defaultdict(dict)
    for reading, step in itertools.product(READINGS, settings.steps):
        if full or step == 1 or (reading == "inferred" and instance.capacity == min(settings.capacities)):
            day, seconds = grand(instance, FITTED, reading, step)  # Section 4.3, with G-RAND's own laws
            rows[reading, step, 0.5] |= references[FITTED].errors(day, reading)
            rows[reading, step, 0.5] |= {"reflected": _reflected(instance, day), "cpu_seconds": seconds}
        if full or step == 1:  # Section 4.4, where arrivals are Poisson and the reference has lognormal laws
            day, _ = grand(instance, "M/PH+PH", reading, step)
            rows[reading, step, 0.5] |= {laws: references[laws].error(day) for laws in LOGNORMAL}
    for reading, kappa in itertools.product(READINGS, settings.kappas if full else [0.9]):
        if instance.scv == 2 and (full or reading == "inferred"):  # Table 9
            day, _ = grand(instance, "M/PH+PH", reading, 0.25, kappa)
            rows[reading, 0.25, kappa]["M/LN+LN"] = references["M/LN+LN"].error(day)
    errors = [dict(zip(("reading", "step", "kappa"), key, strict=True)) | row for key, row in rows.items()]
    described = [one.describe() for one in references.values()]
    factors = dict(zip(FACTORS, instance, strict=False))
    return [pd.DataFrame([factors | row for row in table]) for table in (errors, described)]


def _for_each_instance(function: Callable[..., Any], settings: Settings, **more: Any) -> pd.DataFrame:
    return workbook.run_cases(function, [instance._asdict() for instance in instances(settings)], **more)


def _queues(settings: Settings) -> list[str]:
    return [REPLACED[which].format(LAWS[settings.law][0]) for which in settings.replaced]


def instance_sizes(settings: Settings) -> pd.DataFrame:
    """Table 1: the instances, with the range of their arrival rates and servers."""
    return _for_each_instance(_size_case, settings)


def _size_case(**levels: Any) -> dict[str, float]:
    queue = make_queue(Instance(**levels))
    return {
        "least_arrivals_per_hour": 60 * queue.arrival_rates.min(),
        "most_arrivals_per_hour": 60 * queue.arrival_rates.max(),
        "fewest_servers": queue.servers.min(),
        "most_servers": queue.servers.max(),
    }


@lru_cache(maxsize=4)
def step_errors(settings: Settings) -> pd.DataFrame:
    """Tables 2 and 4, and Figures 5, 7 and 8: G-RAND against the exact answer for the same phases."""
    return _for_each_instance(_step_case, settings, reading=settings.reading, step=settings.steps)


def _step_case(reading: str, step: float, **levels: Any) -> dict[str, float]:
    instance = Instance(**levels)
    day, seconds = grand(instance, FITTED, reading, step)
    errors = reference(instance).errors(day, reading)
    return {
        **{f"{MEASURES[name][0]}_error": error for name, error in errors.items()},
        "reference_error": reference(instance).own_error,
        "share_turned_away": _reflected(instance, day),
        "cpu_seconds": seconds,
    }


@lru_cache(maxsize=4)
def timings(settings: Settings) -> pd.DataFrame:
    """Table 3 and Figure 6: the time of G-RAND, of the exact method and of a million simulated days."""
    return _for_each_instance(_timing_case, settings, reading=settings.reading, step=settings.steps)


def _timing_case(reading: str, step: float, **levels: Any) -> dict[str, float]:
    instance = Instance(**levels)
    row = {"cpu_seconds": grand(instance, FITTED, reading, step)[1]}
    return row | {f"cpu_seconds_{name}": own for name, own in reference(instance).timings().items()}


def half_widths(settings: Settings) -> pd.DataFrame:
    """Table 6: the half-width of the mean queue after a million simulated days, over the minutes of a day."""
    effort = {"simulated_customers": settings.simulated_customers, "seed": settings.seed}
    return _for_each_instance(_half_width_case, settings, queue=[FITTED, *_queues(settings)], **effort)


def _half_width_case(queue: str, simulated_customers: int, seed: int, **levels: Any) -> dict[str, float]:
    found = reference(Instance(**levels), queue, simulated_customers, seed).half_widths().values()
    return {name: width for name, (width, _) in zip(HALF_WIDTHS, found, strict=True)}


def fit_errors(settings: Settings, vary_kappa: bool = False) -> pd.DataFrame:
    """Table 7, or with `vary_kappa` Table 9: G-RAND against a queue whose laws are not its fits."""
    return _for_each_instance(
        _kappa_case if vary_kappa else _fit_case,
        settings,
        reading=settings.reading,
        queue=_queues(settings),
        step=settings.steps,
        **({"kappa": settings.kappas} if vary_kappa else {}),
        simulated_customers=settings.simulated_customers,
        seed=settings.seed,
    )


def _fit_case(
    reading: str,
    queue: str,
    step: float,
    simulated_customers: int,
    seed: int,
    kappa: float = 0.5,
    **levels: Any,
) -> dict[str, float]:
    instance = Instance(**levels)
    day, _ = grand(instance, "M/PH+PH", reading, step, kappa)
    truth = reference(instance, queue, simulated_customers, seed)
    return {"mean_queue_error": truth.error(day), "reference_error": truth.own_error}


def _kappa_case(**case: Any) -> dict[str, float]:
    _require_coxian(case["scv"])
    return _fit_case(**case)


def _require_coxian(scv: float) -> None:
    if scv <= 1:
        raise OutOfReach("the fit has a kappa only above an SCV of 1")


def _shape(name: str, law: Law) -> dict[str, float]:
    """The third and fourth cumulants of a `law` with mean 1, over that power of its standard deviation."""
    second, third, fourth = (law.moment(order) for order in (2, 3, 4))
    return {
        f"{name}_skewness": (third - 3 * second + 2) / law.variance**1.5,
        f"{name}_excess_kurtosis": (fourth - 4 * third + 6 * second - 3) / law.variance**2 - 3,
    }


def shapes(settings: Settings, vary_kappa: bool = False) -> pd.DataFrame:
    """Table 5, or with `vary_kappa` Table 8: the skewness and excess kurtosis of a law and of its fit."""
    kappas = {"kappa": settings.kappas} if vary_kappa else {}
    return workbook.run_cases(_shape_case, law=settings.law, scv=settings.scvs, **kappas)


def _shape_case(law: str, scv: float, kappa: float | None = None) -> dict[str, float]:
    if kappa is not None:
        _require_coxian(scv)
    return _shape("law", LAWS[law][1](1, scv)) | _shape("fit", _fit(1, scv, kappa or 0.5))


def _fits(settings: Settings) -> list[dict[str, float]]:
    """Each SCV, and above 1 with each kappa."""
    return [
        {"scv": scv, "kappa": kappa}
        for scv in settings.scvs
        for kappa in (settings.kappas if scv > 1 else [np.nan])
    ]


def phases(settings: Settings) -> pd.DataFrame:
    """Figure 4: the phases of the fits with mean 1."""
    return workbook.run_cases(_phases_case, _fits(settings))


def _phases_case(scv: float, kappa: float) -> pd.DataFrame:
    law = _fit(1, scv, kappa)
    rates = -law.generator.diagonal()
    return pd.DataFrame(
        {"phase": range(1, law.phases + 1), "rate": rates, "chance_of_ending": law.exit_rates / rates}
    )


def distribution_functions(settings: Settings) -> pd.DataFrame:
    """Figure 9: those of a law with mean 1, and of its fits."""
    return workbook.run_cases(_distribution_case, _fits(settings), law=settings.law)


def _distribution_case(scv: float, kappa: float, law: str) -> pd.DataFrame:
    at, fit = np.linspace(0, 4, 161), _fit(1, scv, kappa)
    return pd.DataFrame({"duration": at, "law_cdf": LAWS[law][1](1, scv).cdf(at), "fit_cdf": fit.cdf(at)})


def one_day(settings: Settings, readings: Sequence[str]) -> pd.DataFrame:
    """The mean queue over the periodic day: by G-RAND, exactly, and hourly from 20,000 simulated days."""
    return _for_each_instance(
        _day_case, settings, reading=list(readings), step=settings.steps, seed=settings.seed
    )


def _day_case(reading: str, step: float, seed: int, **levels: Any) -> pd.DataFrame:
    instance = Instance(**levels)
    day = {
        "grand": grand(instance, FITTED, reading, step)[0].mean_queue,
        "exact": reference(instance).day.mean_queue,
    }
    # Every fifth minute, and the last before each change of staff.
    shown = (MINUTES % 5 == 0) | (MINUTES % STAFFING_EPOCH == STAFFING_EPOCH - 1)
    table = pd.DataFrame(day).rename_axis("minute")[shown]
    return table.join(_hourly_sample(instance, seed))


@lru_cache(maxsize=1)
def _hourly_sample(instance: Instance, seed: int) -> pd.DataFrame:
    minutes = np.arange(30, DAY, 60)
    day = simulate(make_queue(instance), minutes, 20_000, seed, periodic=True)
    return pd.DataFrame({"simulated": day.mean_queue, "half_width": day.half_width["mean_queue"]}, minutes)


def head_of_line(settings: Settings) -> pd.DataFrame:
    """The steady mean queue at three exponential servers by four methods, with G-RAND's step taken to 0."""
    return workbook.run_cases(_steady_case, scv=settings.scvs)


def _steady_case(scv: float) -> dict[str, float]:
    rate, servers, service, patience = 0.35, 3, Exponential(10), _fit(20, scv)
    settled = 300 * math.ceil(max(scv, 2) / 2)
    queue = TimeVaryingQueue(settled, rate, servers, service, patience)
    row = {
        "closed_form": steady_state.solve(
            steady_state.SteadyQueue(rate, service, servers, patience)
        ).mean_queue
    }
    # The paper's rule stops at two phases.
    for rule in ("paper", "equilibrium")[patience.phases > 2 :]:
        coarse, fine = (
            solve(queue, settled, "grand", step=step, rule=rule).mean_queue[0] for step in (0.1, 0.05)
        )
        row[f"grand_by_{rule}_rule"] = 2 * fine - coarse
    return row | {"exact_method": solve(queue, settled, tolerance=1e-4).mean_queue[0]}


def only(table: pd.DataFrame, *measures: str) -> pd.DataFrame:
    """`table` with its settings and remarks, but of its measures only these."""
    kept = [*table.attrs["settings"], *measures]
    return table.reindex(columns=[*kept, *table.columns.intersection(["reason", "warning"])])


def spread(table: pd.DataFrame, by: Sequence[str], *measures: str) -> pd.DataFrame:
    """The paper's layout: the least, average and greatest of each measure over the instances that have it."""
    rows = only(table, *measures).melt(list(by), list(measures), "measure")
    statistics = {"instances": "count", "least": "min", "average": "mean", "greatest": "max"}
    summary = rows.groupby(["measure", *by], sort=False)["value"].agg(**statistics)
    if measures == HALF_WIDTHS:  # Table 6 pools the minutes of all instances
        pooled = {name: summary[name].xs(f"{name}_half_width") for name in list(statistics)[1:]}
        summary = pd.concat({"half_width": summary.xs(measures[0]).assign(**pooled)}, names=["measure"])
    summary = summary.rename(lambda name: name.replace("_", " "), level="measure").reset_index()
    shared = [name for name in table.attrs["settings"] if name not in by and table[name].nunique() == 1]
    summary = summary.assign(**table[shared].iloc[0].to_dict())
    summary.attrs["settings"] = ["measure", *by, *shared]
    return summary
