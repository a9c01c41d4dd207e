"""Laws given by a table: atoms, or bins of constant density."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks
from qlib.common.checks import Array
from qlib.common.ties import inclusive
from qlib.distributions.law import Law


def _shares(weights: ArrayLike, count: int, unit: str) -> Array:
    given = checks.vector("weights", weights)
    if len(given) != count:
        raise ValueError(f"weights must hold one number per {unit}, so {count}, got {len(given)}")
    if not given.any():
        raise ValueError("weights are all 0; at least one must be above 0")
    return given / given.sum()


def _from_the_right(values: Array) -> Array:
    """Sums of values[i:], for i up to and including len(values)."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)


class Empirical(Law):
    """The law that draws one of `samples`, each equally likely unless `weights` are given.

    Its variance is that of the law itself, with divisor n. Samples that a masked array masks are left out.

    >>> float(Empirical([1, 2, 2, 5]).cdf(2))
    0.75
    """

    values: Array
    """The distinct samples, sorted."""
    probabilities: Array

    def __init__(self, samples: ArrayLike, weights: ArrayLike | None = None) -> None:
        if isinstance(samples, np.ma.MaskedArray) and samples.ndim == 1:
            kept = ~np.ma.getmaskarray(samples)
            samples = np.ma.getdata(samples)[kept]
            weights = (
                np.ma.asarray(weights)[kept]
                if weights is not None and np.shape(weights) == kept.shape
                else weights
            )
        given = checks.vector("samples", samples)
        values, position = np.unique(given, return_inverse=True)
        shares = np.bincount(position, None if weights is None else _shares(weights, len(given), "sample"))
        values, shares = values[shares > 0], shares[shares > 0] / shares.sum()
        mean = float(shares @ values)
        self._freeze({"values": values, "probabilities": shares}, mean, float(shares @ (values - mean) ** 2))

    def _moment(self, k: int) -> float:
        return float(self.probabilities @ self.values**k)

    def _survival(self, t: Array) -> Array:
        tail = _from_the_right(self.probabilities)
        tail[0] = 1.0
        return tail[np.searchsorted(self.values, inclusive(t), side="right")]

    def _excess(self, t: Array) -> Array:
        above = np.searchsorted(self.values, inclusive(t), side="right")
        return _from_the_right(self.probabilities * self.values)[above] - t * self._survival(t)

    def _higher_excess(self, t: Array, order: int) -> Array:
        return np.array([self.probabilities @ np.maximum(self.values - own, 0.0) ** order for own in t])

    def _quantile(self, p: Array) -> Array:
        return self.values[np.searchsorted(np.cumsum(self.probabilities)[:-1], p - 1e-14)]

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._quantile(rng.random(size))

    def atoms(self) -> tuple[Array, Array]:
        return self.values, self.probabilities


class Deterministic(Empirical):
    """A fixed duration, which may be 0."""

    value: float

    def __init__(self, value: float) -> None:
        value = checks.number("value", value)
        self._freeze({"value": value}, value, 0.0, values=np.array([value]), probabilities=np.ones(1))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.full(size, self.value)


class Histogram(Law):
    """Uniform within each bin: `weights[i]` is the share (not the height) of `edges[i]` to `edges[i + 1]`.

    The weights are scaled to sum to 1, so counts serve as they are.

    >>> Histogram([8, 9, 12], [30, 10]).mean
    9.0
    """

    edges: Array
    weights: Array

    def __init__(self, edges: ArrayLike, weights: ArrayLike) -> None:
        cuts = checks.vector("edges", edges)
        if len(cuts) < 2 or (np.diff(cuts) <= 0).any():
            raise ValueError(f"edges must be two or more numbers, each above the last, got {cuts}")
        shares = _shares(weights, len(cuts) - 1, "bin")
        middles = (cuts[:-1] + cuts[1:]) / 2
        mean = float(shares @ middles)
        variance = float(shares @ ((middles - mean) ** 2 + np.diff(cuts) ** 2 / 12))
        self._freeze({"edges": cuts, "weights": shares}, mean, variance)

    def _moment(self, k: int) -> float:
        low, high = self.edges[:-1], self.edges[1:]
        return float(self.weights @ sum(low**j * high ** (k - j) for j in range(k + 1))) / (k + 1)

    def _survival(self, t: Array) -> Array:
        return np.interp(t, self.edges, _from_the_right(self.weights), left=1.0)

    def _excess(self, t: Array) -> Array:
        tail = _from_the_right(self.weights)
        at_edges = _from_the_right(np.diff(self.edges) * (tail[:-1] + tail[1:]) / 2)
        edge = np.minimum(np.searchsorted(self.edges, t), len(self.weights))
        return at_edges[edge] + (self.edges[edge] - t) * (self._survival(t) + tail[edge]) / 2

    def _higher_excess(self, t: Array, order: int) -> Array:
        powers = np.maximum(self.edges - t[:, None], 0.0) ** (order + 1)
        return np.diff(powers) @ (self.weights / np.diff(self.edges)) / (order + 1)

    def _transform(self, s: Any) -> Any:
        spans = np.outer(s, np.diff(self.edges))
        averages = np.divide(-np.expm1(-spans), spans, out=np.ones_like(spans), where=spans != 0)
        return np.exp(-np.outer(s, self.edges[:-1])) * averages @ self.weights

    def _quantile(self, p: Array) -> Array:
        used = np.flatnonzero(self.weights)
        shares = self.weights[used]
        ends = np.cumsum(shares)
        index = np.searchsorted(ends[:-1], p)
        left = np.clip((ends[index] - p) / shares[index], 0.0, 1.0)
        return self.edges[used + 1][index] - left * np.diff(self.edges)[used][index]

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._quantile(rng.random(size))

    def breakpoints(self) -> Array:
        return self.edges


class Uniform(Histogram):
    """Uniform between `low` and `high`."""

    low: float
    high: float

    def __init__(self, low: float, high: float) -> None:
        low, high = checks.number("low", low), checks.number("high", high)
        if high <= low:
            raise ValueError(f"high must be above low, got {low=} and {high=}; or use Deterministic(value)")
        table = {"edges": np.array([low, high]), "weights": np.ones(1)}
        self._freeze({"low": low, "high": high}, (low + high) / 2, (high - low) ** 2 / 12, **table)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.uniform(self.low, self.high, size)
