"""Smooth laws given by their mean and squared coefficient of variation (SCV)."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import special

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions.law import Law
from qlib.distributions.phase_type import MAX_PHASES, PhaseType, series


def _checked(mean: float, scv: float) -> tuple[float, float]:
    if checks.number("scv", scv) == 0:
        raise ValueError("scv must be above 0, got 0; use Deterministic(value) for a fixed duration")
    return checks.positive("mean", mean), float(scv)


class _WithPartialMoments(Law):
    """A law whose excess moments follow from E[X^k; X > t] by the binomial theorem."""

    @abstractmethod
    def _share_beyond(self, t: Array, k: int) -> Array:
        """The share of E[X^k] that comes from durations above t."""

    def _excess(self, t: Array) -> Array:
        return self.mean * self._share_beyond(t, 1) - t * self._survival(t)

    def _higher_excess(self, t: Array, order: int) -> Array:
        result, size = np.zeros((2, len(t)))
        reached = self._survival(t) > 0
        for k in range(order + 1):
            term = math.comb(order, k) * self.moment(k) * self._share_beyond(t, k)
            term[reached] *= (-t[reached]) ** (order - k)
            result, size = result + term, size + np.abs(term)
        cancelled = reached & (result < 1e-5 * size)  # far in the tail, or with hardly any spread
        if cancelled.any():
            result[cancelled] = super()._higher_excess(t[cancelled], order)
        return result


class Gamma(_WithPartialMoments):
    """Gamma law with shape 1 / scv.

    >>> Gamma(mean=2, scv=0.5).moment(2)
    6.0
    """

    _shape: float
    _scale: float

    def __init__(self, mean: float, scv: float) -> None:
        mean, scv = _checked(mean, scv)
        self._freeze({"mean": mean, "scv": scv}, mean, scv * mean**2, _shape=1 / scv, _scale=mean * scv)

    def _moment(self, k: int) -> float:
        return math.prod((self._shape + j) * self._scale for j in range(k))

    def _survival(self, t: Array) -> Array:
        return special.gammaincc(self._shape, t / self._scale)

    def _share_beyond(self, t: Array, k: int) -> Array:
        return special.gammaincc(self._shape + k, t / self._scale)

    def _transform(self, s: Any) -> Any:
        return np.exp(-self._shape * special.log1p(self._scale * s))

    def _quantile(self, p: Array) -> Array:
        return self._scale * special.gammaincinv(self._shape, p)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.gamma(self._shape, self._scale, size)

    def as_phase_type(self) -> PhaseType | None:
        phases = round(self._shape)
        if abs(self._shape - phases) > 1e-12 * phases or phases > MAX_PHASES:
            return None
        if "_as_phases" not in self.__dict__:
            self.__dict__["_as_phases"] = series(np.full(phases, phases / self.mean))
        return self.__dict__["_as_phases"]


class Erlang(Gamma):
    """The sum of `phases` equal exponential stages, with total mean `mean`."""

    phases: int

    def __init__(self, phases: int, mean: float) -> None:
        phases, mean = checks.integer("phases", phases, 1), checks.positive("mean", mean)
        given = {"phases": phases, "mean": mean}
        self._freeze(given, mean, mean**2 / phases, scv=1 / phases, _shape=phases, _scale=mean / phases)


class Exponential(Gamma):
    """Exponential law, given by its mean and not its rate."""

    def __init__(self, mean: float) -> None:
        mean = checks.positive("mean", mean)
        self._freeze({"mean": mean}, mean, mean**2, scv=1.0, _shape=1, _scale=mean)

    def _survival(self, t: Array) -> Array:
        return np.exp(-t / self.mean)

    def _excess(self, t: Array) -> Array:
        return self.mean * self._survival(t)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.exponential(self.mean, size)


class Lognormal(_WithPartialMoments):
    """Lognormal law; `mean` and `scv` are those of the duration, not of its logarithm."""

    _mu: float
    _sigma: float

    def __init__(self, mean: float, scv: float) -> None:
        mean, scv = _checked(mean, scv)
        spread = math.log1p(scv)
        given = {"mean": mean, "scv": scv}
        self._freeze(given, mean, scv * mean**2, _mu=math.log(mean) - spread / 2, _sigma=math.sqrt(spread))

    def _moment(self, k: int) -> float:
        return self.mean**k * (1 + self.scv) ** (k * (k - 1) / 2)

    def _score(self, t: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (self._mu - np.log(t)) / self._sigma

    def _survival(self, t: Array) -> Array:
        return special.ndtr(self._score(t))

    def _share_beyond(self, t: Array, k: int) -> Array:
        return special.ndtr(self._score(t) + k * self._sigma)

    def _quantile(self, p: Array) -> Array:
        return np.exp(self._mu + self._sigma * special.ndtri(p))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.exp(rng.normal(self._mu, self._sigma, size))


class Weibull(_WithPartialMoments):
    """Weibull law, with the shape that gives this SCV."""

    _shape: float
    _scale: float

    def __init__(self, mean: float, scv: float) -> None:
        from scipy.optimize import brentq

        mean, scv = _checked(mean, scv)
        checks.number("scv", scv, 1e-8, 1e12)

        def mismatch(power: float) -> float:
            return special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power) - math.log1p(scv)

        power = 1.0 if scv == 1 else brentq(mismatch, 1e-5, 50, xtol=1e-300, rtol=1e-15)
        scale = mean / math.gamma(1 + power)
        self._freeze({"mean": mean, "scv": scv}, mean, scv * mean**2, _shape=1 / power, _scale=scale)

    def _moment(self, k: int) -> float:
        return self._scale**k * math.gamma(1 + k / self._shape)

    def _hazard(self, t: Array) -> Array:
        with np.errstate(over="ignore"):
            return (t / self._scale) ** self._shape

    def _survival(self, t: Array) -> Array:
        return np.exp(-self._hazard(t))

    def _share_beyond(self, t: Array, k: int) -> Array:
        return special.gammaincc(1 + k / self._shape, self._hazard(t))

    def _quantile(self, p: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self._scale * (-np.log1p(-p)) ** (1 / self._shape)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._scale * rng.standard_exponential(size) ** (1 / self._shape)

    def as_phase_type(self) -> PhaseType | None:
        return Exponential(self.mean).as_phase_type() if self.scv == 1 else None
