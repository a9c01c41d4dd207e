"""What every law of a duration offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import released
from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import quadrature

if TYPE_CHECKING:
    from qlib.distributions.phase_type import PhaseType


class Law(ABC):
    """The law of a duration X on [0, inf). Laws are frozen, and equal when their parameters are.

    Functions of ``t`` take a number or an array, and return the same shape.
    """

    mean: float
    variance: float
    scv: float
    """Squared coefficient of variation, variance / mean²."""

    _parameters: dict[str, Any]
    _key: tuple[Any, ...]

    def _freeze(self, parameters: dict[str, Any], mean: float, variance: float, **others: Any) -> None:
        """Set every attribute, once. `parameters` are the constructor's arguments."""
        for value in (*parameters.values(), *others.values()):
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        key = tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in parameters.values())
        scv = float(variance / mean / mean) if 0 < mean < math.inf else 0.0
        self.__dict__.update({"mean": float(mean), "variance": float(variance), "scv": scv})
        self.__dict__.update(parameters, **others, _parameters=parameters, _key=key)

    def moment(self, k: int) -> float:
        """E[X^k]."""
        k = checks.integer("k", k)
        return float(self._moment(k)) if k else 1.0

    def cdf(self, t: ArrayLike) -> Any:
        """P(X <= t)."""
        return 1.0 - self.survival(t)

    def survival(self, t: ArrayLike) -> Any:
        """P(X > t)."""
        times = checks.floats("t", t)
        result = np.where(times < 0, 1.0, 0.0)
        inside = (times >= 0) & (times < math.inf)
        result[inside] = np.clip(self._survival(times[inside]), 0.0, 1.0)
        return result[()]

    def excess(self, t: ArrayLike, order: int = 1) -> Any:
        """E[max(X - t, 0)^order]: a moment of the time by which X overruns t.

        >>> from qlib.distributions import Uniform
        >>> round(float(Uniform(0, 2).excess(1, order=2)), 4)
        0.1667
        """
        times, order = checks.floats("t", t), checks.integer("order", order, 1, 100)
        inside = (times > 0) & (times < math.inf)
        if order == 1:
            result = np.where(times <= 0, self.mean - times, 0.0)
            result[inside] = np.maximum(self._excess(times[inside]), 0.0)
        elif self.moment(order) == math.inf:
            result = np.where(times < math.inf, math.inf, 0.0)
        else:
            result, early = np.zeros(times.shape), times <= 0
            for k in range(order + 1):
                if moment := self.moment(k):
                    result[early] += math.comb(order, k) * moment * (-times[early]) ** (order - k)
            result[inside] = np.maximum(self._higher_excess(times[inside], order), 0.0)
        return result[()]

    def transform(self, s: ArrayLike) -> Any:
        """The Laplace transform E[exp(-s X)], for real or complex s with a real part of at least 0.

        It is in closed form, except for lognormal, Weibull and scipy's laws, where it is good to about 1e-12.

        >>> from qlib.distributions import Exponential
        >>> Exponential(2).transform([0, 0.5]).tolist()
        [1.0, 0.5]
        """
        is_complex = np.iscomplexobj(s)
        points = checks.floats("s", np.real(s) if is_complex else s)
        checks.vector("the real part of s", points.ravel(), empty=True)
        if is_complex:
            imaginary = checks.vector("the imaginary part of s", np.ravel(s).imag, -math.inf, empty=True)
            points = points + 1j * imaginary.reshape(points.shape)
        values = np.where(points.ravel() == 0, 1.0, self._transform(points.ravel())).reshape(points.shape)
        return (values + 0j if is_complex else np.clip(values.real, 0.0, 1.0))[()]

    def quantile(self, p: ArrayLike) -> Any:
        """The least t with P(X <= t) >= p."""
        levels = checks.probabilities("p", p)
        return self._quantile(levels.ravel()).reshape(levels.shape)[()]

    def sample(self, size: int | tuple[int, ...], rng: np.random.Generator | int) -> Array:
        """Independent draws, from a numpy generator or a seed."""
        shape = tuple(checks.integer("size", n) for n in (size if isinstance(size, tuple) else (size,)))
        if not isinstance(rng, np.random.Generator):
            rng = np.random.default_rng(checks.integer("rng", rng))
        return self._sample(math.prod(shape), rng).reshape(shape)

    # The next three are what solvers ask of a law, to choose an exact method for it.

    def as_phase_type(self) -> PhaseType | None:
        """The same law as a `PhaseType`, or None if it is not one."""
        return None

    def atoms(self) -> tuple[Array, Array] | None:
        """The sorted values and their probabilities, or None if the law is not discrete."""
        return None

    def breakpoints(self) -> Array:
        """Where the distribution function jumps or has a kink: grids and quadratures should stop there."""
        atoms = self.atoms()
        return np.empty(0) if atoms is None else atoms[0]

    def _higher_excess(self, t: Array, order: int) -> Array:
        return quadrature.excess(self, t, order)

    def _transform(self, s: Any) -> Any:
        if (atoms := self.atoms()) is not None:
            return np.array([np.exp(-point * atoms[0]) @ atoms[1] for point in s])
        return quadrature.transform(self, s)

    @abstractmethod
    def _moment(self, k: int) -> float: ...

    @abstractmethod
    def _survival(self, t: Array) -> Array: ...

    @abstractmethod
    def _excess(self, t: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, p: Array) -> Array: ...

    @abstractmethod
    def _sample(self, size: int, rng: np.random.Generator) -> Array: ...

    if not TYPE_CHECKING:  # a type checker would take any misspelt name for valid

        def __getattr__(self, name: str) -> Any:
            return object.__getattribute__(self, released.LAW_METHODS.get(name, name))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a law is frozen, so {name!r} cannot be set; make a new one")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and type(other) is type(self) and other._key == self._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        if all(isinstance(value, int | float) for value in self._parameters.values()):
            shown = self._parameters
        else:
            shown = {"mean": self.mean, "scv": self.scv}
        return f"{type(self).__name__}({', '.join(f'{name}={value:.6g}' for name, value in shown.items())})"


@lru_cache(maxsize=16)  # a search simulates the same law many times
def unseen_share(law: Law, power: int, draws: float) -> float:
    """The share of E[X^power] that comes from durations which so many `draws` hardly ever contain.

    An estimate that is driven by X^k has a variance driven by X^(2k). If most of that lies in durations which
    a run does not meet, the run underrates its own variance, and its interval is too narrow.

    >>> from qlib.distributions import Exponential, Lognormal
    >>> round(unseen_share(Exponential(1), 4, 1e6), 2), round(unseen_share(Lognormal(1, 10), 4, 1e6), 2)
    (0.0, 0.93)
    """
    if not (rare := float(law.quantile(max(1 - 3 / draws, 0.5)))):
        return 0.0
    if (atoms := law.atoms()) is not None:
        return float(1 - atoms[1] @ np.minimum(atoms[0], rare) ** power / law.moment(power))
    logs = np.linspace(-12, 0, 2401)
    capped = power * np.trapezoid(np.exp(power * logs) * law.survival(rare * np.exp(logs)), logs)
    return float(np.clip(1 - capped * rare**power / law.moment(power), 0, 1))
