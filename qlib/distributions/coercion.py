"""Turn an argument into a `Law`; this is where scipy.stats laws come in, of the old kind and the new."""

import math
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from qlib.common.checks import Array
from qlib.distributions.law import Law
from qlib.distributions.parametric import Exponential, Gamma, Lognormal
from qlib.distributions.tabulated import Empirical, Uniform

_MAX_ATOMS = 1_000_000


def is_law(value: object) -> bool:
    """Whether `value` is one law, ours or scipy's, and so not a list of them."""
    if isinstance(value, type):
        return False
    frozen = hasattr(value, "ppf") and not getattr(value, "numargs", 0)
    return isinstance(value, Law) or frozen or hasattr(value, "iccdf")


def as_law(name: str, value: Any) -> Law:
    """`value` as a `Law`. A scipy law of one of our families becomes ours, and keeps its closed forms."""
    if isinstance(value, Law):
        return value
    if not is_law(value):
        raise TypeError(
            f"{name} must be a law, such as Exponential(mean), Deterministic(value), Empirical(samples) "
            f"or a scipy.stats distribution with its parameters, got {reprlib.repr(value)}"
        )
    if hasattr(value, "iccdf"):
        value = _RandomVariable(value)
    family = getattr(value, "dist", value).name
    low, high = value.support()
    if np.ndim(low) or not low >= 0:
        raise ValueError(f"{name} must be one law on [0, inf), got scipy's {family} on [{low}, {high}]")
    mean, variance = float(value.mean()), float(value.var())
    if not (math.isfinite(mean) and math.isfinite(variance)):
        raise ValueError(f"{name} needs a finite mean and variance, got scipy's {family} with {variance=}")
    if hasattr(value, "pmf"):
        return _discrete(name, value, low)
    if family == "uniform":
        return Uniform(low, high)
    if low == 0 and family == "expon":
        return Exponential(mean)
    if low == 0 and family in ("gamma", "erlang", "lognorm"):
        return (Lognormal if family == "lognorm" else Gamma)(mean, variance / mean**2)
    return ScipyLaw(value, mean, variance)


def as_laws(name: str, values: Any) -> tuple[Law, ...]:
    """A list of laws as a tuple of `Law`; one law gives a tuple of one."""
    if is_law(values) or isinstance(values, str) or not isinstance(values, Iterable):
        return (as_law(name, values),)
    listed = tuple(values)
    if all(issubclass(kind, Law) for kind in set(map(type, listed))):
        return listed
    converted: dict[int, Law] = {}
    for index, value in enumerate(listed):
        if id(value) not in converted:
            converted[id(value)] = as_law(f"{name}[{index}]", value)
    return tuple(converted[id(value)] for value in listed)


def _discrete(name: str, frozen: Any, low: float) -> Empirical:
    table = getattr(frozen, "dist", frozen)
    if hasattr(table, "xk"):
        return Empirical(table.xk + (low - table.xk.min()), table.pk)
    first = low
    if table is not frozen:
        # scipy finds no mass at a point from which subtracting loc does not leave an exact whole number.
        frozen = table(*frozen.args[: table.numargs], **{k: v for k, v in frozen.kwds.items() if k != "loc"})
        first = frozen.support()[0]
    count = 64
    while frozen.sf(first + count) > 1e-17:
        count *= 2
        if count > _MAX_ATOMS:
            raise ValueError(f"{name} takes over {_MAX_ATOMS:,} values; use Empirical(samples) of it")
    steps = np.arange(count + 1)
    return Empirical(low + steps, frozen.pmf(first + steps))


class _RandomVariable:
    """One of scipy's newer random variables, such as ``stats.Uniform(a=5, b=25)``, under the older names."""

    def __init__(self, variable: Any) -> None:
        self.name, self._variable = type(variable).__name__.lower(), variable
        self.support, self.mean, self.var = variable.support, variable.mean, variable.variance
        self.moment, self.sf, self.ppf, self.isf = (
            variable.moment,
            variable.ccdf,
            variable.icdf,
            variable.iccdf,
        )
        if any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__):
            self.pmf = variable.pmf

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return self._variable.sample(size, rng=random_state)


class ScipyLaw(Law):
    """A continuous scipy.stats law; its excess comes from quadrature."""

    frozen: Any

    def __init__(self, frozen: Any, mean: float, variance: float) -> None:
        self._freeze({"frozen": frozen}, mean, variance)

    def _moment(self, k: int) -> float:
        value = float(self.frozen.moment(k))
        return value if value >= self.mean**k else math.inf  # scipy gives NaN or less where none exists

    def _survival(self, t: Array) -> Array:
        # scipy's newer laws can give NaN within rounding of the end of their support.
        values = self.frozen.sf(t)
        at_the_end = np.isclose(t, self.frozen.support()[1], 1e-12, 0)
        return np.where(at_the_end & np.isnan(values), 0.0, values)

    def _excess(self, t: Array) -> Array:
        # Cells end at quantiles that crowd towards both ends, where a density may be unbounded or the
        # tail heavy; Gauss-Legendre is then accurate within each.
        levels = np.concatenate([2.0 ** -np.arange(7, 50, 0.5), np.linspace(0, 0.5, 129)[1:]])
        with np.errstate(all="ignore"):
            cuts = np.concatenate([self.frozen.ppf(levels), self.frozen.isf(levels), self.breakpoints()])
        cuts = np.unique(np.concatenate([[0.0], cuts[cuts < t.max(initial=0.0)], t]))
        nodes, weights = np.polynomial.legendre.leggauss(6)
        half = np.diff(cuts) / 2
        cells = half * (self._survival(cuts[:-1, None] + half[:, None] * (1 + nodes)) @ weights)
        return self.mean - np.append(0.0, np.cumsum(cells))[np.searchsorted(cuts, t)]

    def _quantile(self, p: Array) -> Array:
        return self.frozen.ppf(p)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.frozen.rvs(size=size, random_state=rng)

    def breakpoints(self) -> Array:
        return np.array([end for end in self.frozen.support() if 0 < end < math.inf])

    def __repr__(self) -> str:
        family = getattr(self.frozen, "dist", self.frozen).name
        return f"scipy.stats.{family}(mean={self.mean:.6g}, scv={self.scv:.6g})"
