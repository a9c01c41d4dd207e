"""The base of every result: frozen, tabular, and readable in a notebook."""

from __future__ import annotations

import dataclasses
import html
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from qlib import OutOfReach

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Result(ABC):
    """Subclass as ``@dataclass(frozen=True, eq=False, repr=False)``, with a `method` field.

    Public fields that hold one number head the display, and `to_frame` supplies its table.
    A simulated result also has ``half_width``, a dict of 95% half-widths by attribute name.
    """

    method: str

    def __post_init__(self) -> None:
        for value in self.__dict__.values():
            if type(value) is np.ndarray:
                value.setflags(write=False)

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The result's arrays as a table."""

    @abstractmethod
    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the result on `ax`, or on a new figure, and return the axes."""

    def _headline(self) -> str:
        this: Any = self
        half_width = getattr(self, "half_width", None) or {}
        parts = [f"method={self.method!r}"]
        for field in dataclasses.fields(this):
            value = getattr(self, field.name)
            if field.name.startswith("_") or not isinstance(value, int | float):
                continue
            if field.name == "error":
                # Digits at the level of rounding differ between machines.
                parts += [f"error={value:.0e}" if value > 1e-10 else "error<1e-10"] if value else []
            else:
                interval = f" ± {half_width[field.name]:.2g}" if field.name in half_width else ""
                parts.append(f"{field.name}={value:.6g}{interval}")
        return f"{type(self).__name__}({', '.join(parts)})"

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self._table('to_string')}"

    def _repr_html_(self) -> str:
        return f"<p><code>{html.escape(self._headline())}</code></p>{self._table('to_html')}"

    def _table(self, form: str) -> str:
        try:
            return str(getattr(self.to_frame(), form)(max_rows=12, float_format=_digits))
        except OutOfReach as refusal:  # a table may be computed only when it is asked for
            return f"No table: {refusal}."


def _digits(value: float) -> str:
    return f"{value:.5g}"
