"""Argument checks. Each returns the cleaned value, or raises with the argument, its value and the remedy."""

import datetime
import difflib
import math
import numbers
import os
import reprlib
import sys
import warnings
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qlib import AccuracyWarning

Array: TypeAlias = NDArray[np.float64]

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Unstable(ValueError):
    """The queue grows without bound, so it has no steady state."""


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """A finite float in [low, high]."""
    if not isinstance(value, float):
        _refuse_hidden_meaning(name, value)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a number, got {reprlib.repr(value)}")
    value = float(value)
    if not (low <= value <= high and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number{_bounds(low, high)}, got {value:g}")
    return value


def positive(name: str, value: Any) -> float:
    """A finite float above 0."""
    result = number(name, value, -math.inf)
    if result <= 0:
        raise ValueError(f"{name} must be above 0, got {result:g}")
    return result


def integer(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """A whole number in [low, high]; 3.0 and 1e6 count as whole."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Integral):
        value = number(name, value, -math.inf)
        if not value.is_integer():
            raise ValueError(f"{name} must be a whole number, got {value:g}; round it")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number{_bounds(low, high)}, got {int(value):,}")
    return int(value)


def floats(name: str, values: Any) -> Array:
    """A float array of any shape, without NaN: the argument of a distribution function."""
    _refuse_hidden_meaning(name, values)
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "iufO" or values is None:
            raise TypeError
        result = given.astype(float, order="C")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or a list of numbers, got {reprlib.repr(values)}") from None
    if np.isnan(result).any():
        raise ValueError(f"{name} must not hold NaN, got {reprlib.repr(values)}; remove or fill such values")
    return result


def vector(name: str, values: Any, low: float = 0.0, high: float = math.inf, *, empty: bool = False) -> Array:
    """A new read-only 1-D array of finite floats in [low, high]; one number gives length 1."""
    result = np.atleast_1d(floats(name, values))
    if result.ndim != 1:
        raise ValueError(f"{name} must be a flat list of numbers, got shape {result.shape}")
    if not (result.size or empty):
        raise ValueError(f"{name} must hold at least one number, got none")
    good = (result >= low) & (result <= high) & np.isfinite(result)
    if not good.all():
        index = int(np.argmin(good))
        raise ValueError(
            f"{name} must hold finite numbers{_bounds(low, high)}, got {name}[{index}] = {result[index]:g}"
        )
    result.flags.writeable = False
    return result


def probabilities(name: str, values: Any) -> Array:
    """A float array of any shape, within [0, 1]: the argument of a quantile function."""
    result = floats(name, values)
    vector(name, result.ravel(), 0, 1, empty=True)
    return result


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """One of `options`."""
    if isinstance(value, str) and value in options:
        return value
    listed = ", ".join(map(repr, options))
    raise ValueError(f"{name} must be one of {listed}, got {value!r}{suggestion(str(value), options)}")


def instance(name: str, value: Any, kind: type) -> None:
    """Refuse anything that is not a `kind`."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be made with {kind.__name__}(...), got {reprlib.repr(value)}")


def generator(seed: Any) -> np.random.Generator:
    """The random generator for a `seed` argument."""
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(integer("seed", seed))


def suggestion(word: str, options: Collection[str], cutoff: float = 0.5) -> str:
    """A clause that names the nearest of `options`, or nothing if none is near."""
    nearest = difflib.get_close_matches(word.lower(), options, 1, cutoff)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _refuse_hidden_meaning(name: str, value: Any) -> None:
    """numpy would read a time span as its count of nanoseconds, and a masked entry as what lies under it."""
    kind = getattr(getattr(value, "dtype", None), "kind", "O")
    listed = isinstance(value, list | tuple) or (kind == "O" and getattr(value, "ndim", 0) > 0)
    items = list(value) if listed else [value]
    kinds = set(map(type, items))
    if kind == "m" or any(issubclass(own, np.timedelta64 | datetime.timedelta) for own in kinds):
        raise TypeError(
            f"{name} takes plain numbers, got the time span {reprlib.repr(value)}; divide it by a unit, such "
            "as numpy.timedelta64(1, 'm') for minutes"
        )
    if any(issubclass(own, np.ma.MaskedArray) for own in kinds) and any(map(np.ma.is_masked, items)):
        raise ValueError(f"{name} has masked values; fill them in with .filled(value), or remove them")


def _bounds(low: float, high: float) -> str:
    if high < math.inf:
        return f" in [{low:,.10g}, {high:,.10g}]"
    return f" of at least {low:g}" if low > -math.inf else ""
