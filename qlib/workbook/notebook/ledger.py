"""The claims ledger: each number and claim that a paper prints, beside ours, with a computed verdict.

A row is a ``match`` if our value lies within the tolerance of the printed one, and else it ``differs``. Two
verdicts stand outside the score: ``input`` for a setting that we copied from the paper and merely read back,
and ``unprinted`` where there is nothing to compare with. A match is *weak* if its tolerance would accept a
value of 0 too, so that it shows only that both numbers are small.
"""

import html
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from IPython.display import display

from qlib.workbook.notebook.report import Report
from qlib.workbook.running.files import FLOAT_FORMAT

COLUMNS = ["item", "cell", "printed", "computed", "tolerance", "verdict", "reason"]
VERDICTS = ["match", "differs", "unprinted", "input"]
UNEXAMINED = "Not examined."
TIMING = "A timing, which depends on the machine"
WEAK = "Weak: the tolerance would accept 0 too."


class _Row(NamedTuple):
    item: str
    cell: str
    printed: float
    computed: float
    tolerance: float
    verdict: str
    reason: str


class Ledger:
    """Holds computed values against `printed`, a CSV file with columns item, cell, printed, kind, reason.

    ``printed`` keeps the paper's digits, which set the tolerance; it is 1 for a claim in words, and
    empty where the paper's value is not available. ``kind`` is empty, ``timing`` for a value that is
    only context, or ``input`` for a setting that is read back. ``reason`` explains a row that does not match.
    """

    def __init__(self, report: Report, printed: str | Path = "printed.csv") -> None:
        self._report = report
        table = pd.read_csv(printed, dtype=str, keep_default_na=False)
        self._printed = {(row["item"], row["cell"]): row for row in table.to_dict("records")}
        if len(self._printed) < len(table):
            twice = table[table.duplicated(["item", "cell"])].iloc[0]
            raise ValueError(f"{printed} lists {twice['item']}, {twice['cell']!r} twice")
        self._rows: dict[tuple[str, str], _Row] = {}
        self._shown: set[tuple[str, str]] = set()

    def printed(self, item: str, cell: str) -> float:
        """The paper's value, to show beside ours."""
        return float(self._entry(item, cell)["printed"] or "nan")

    def record(
        self, item: str, cell: str, computed: float, sampling_error: float = 0.0, note: str = ""
    ) -> None:
        """Enter our value: a number, or for a claim in words whether it holds.

        `sampling_error` is added to the printed rounding where either side is simulated. `note` is a
        computed remark, such as a counter-example, that joins the reason.
        """
        entry = self._entry(item, cell)
        value = float(FLOAT_FORMAT % computed)
        if not np.isfinite(value):
            raise ValueError(f"{item}, {cell!r}: the computed value is {value}")
        printed = tolerance = np.nan
        verdict, reason = "unprinted", entry["reason"]
        if entry["kind"] == "timing":
            paper = f"; the paper has {entry['printed']}" if entry["printed"] else ""
            reason = f"{TIMING}{paper}. {reason}"
        elif entry["printed"]:
            printed = float(entry["printed"])
            in_words = isinstance(computed, bool | np.bool_)
            rounding = 0.0 if in_words else 10.0 ** -_decimals(entry["printed"]) / 2
            tolerance = float(FLOAT_FORMAT % (rounding + sampling_error))
            if abs(value - printed) > tolerance:
                verdict, reason = "differs", reason or UNEXAMINED
            elif entry["kind"] == "input":
                verdict, reason = "input", ""
            else:
                verdict, reason = "match", WEAK if abs(printed) <= tolerance and not in_words else ""
        reason = f"{reason} {note}".strip()
        self._rows[item, cell] = _Row(item, cell, printed, value, tolerance, verdict, reason)

    def show(self, item: str, cells: pd.DataFrame | Sequence[str] | None = None, digits: int = 3) -> None:
        """Show recorded rows of `item` beside the paper's values, and mark those that differ.

        Parameters
        ----------
        cells
            A table of cell names is shown in that layout: our value, and the printed one in brackets. ≠ marks
            a cell that differs, and ° a weak match. A number in the table is shown as it is. A list of names,
            by default all that are recorded, gives a line each, with its verdict and its reason.
        digits
            The decimals of a number that has no printed value to take them from.
        """
        layout = isinstance(cells, pd.DataFrame)
        if isinstance(cells, pd.DataFrame):
            names = cells.to_numpy().ravel().tolist()
            table = cells.map(lambda cell: self._beside(item, cell, digits))
            page = table.map(_as_html).to_html(escape=False, border=0)
        else:
            recorded = (key[1] for key in self._printed if key[0] == item and key in self._rows)
            names = list(recorded if cells is None else cells)
            table = pd.DataFrame([self._line(item, name, digits) for name in names], names)
            table = table.loc[:, (table != "").any()].rename_axis(columns=item)
            page = _claims_as_html(table)
        display({"text/plain": table.to_string(), "text/html": page}, raw=True)
        self._shown.update((item, cell) for cell in names)
        self._report._beside_printed(
            item, table.drop(columns=["why"] * (not layout), errors="ignore"), layout
        )

    def explain(self) -> None:
        """Show why rows differ. Each reason stands once, under its claim or under a count of its rows."""
        claims, reasons = self.to_frame(), self.differences()
        cells = claims[claims["verdict"] == "differs"].groupby("reason")["cell"].first()
        names = [
            f"{items}: {cells[reason] if rows == 1 else f'{rows} rows'}"
            for reason, items, rows in reasons.itertuples(index=False)
        ]
        table = pd.DataFrame({"why": reasons["reason"].tolist()}, names).rename_axis(columns="What differs")
        display({"text/plain": table.to_string(), "text/html": _claims_as_html(table)}, raw=True)

    def to_frame(self) -> pd.DataFrame:
        """The rows recorded so far, in the printed order."""
        return pd.DataFrame([self._rows[key] for key in self._printed if key in self._rows], columns=COLUMNS)

    def close(self) -> pd.DataFrame:
        """Check that every printed row was computed, save claims.csv, and return the score per item.

        The score counts ``match``, ``differs`` and ``unprinted``; and where there are any, the ``input`` rows
        and how many of the matches are ``weak``.
        """
        missing = [key for key in self._printed if key not in self._rows]
        if missing:
            raise ValueError(f"{len(missing)} printed rows were never computed; the first is {missing[0]}")
        claims = self.to_frame()
        unshown = claims[[key not in self._shown for key in self._printed]].dropna(subset="printed")
        for item, cells in unshown.groupby("item", sort=False)["cell"]:
            lines = pd.DataFrame([self._line(item, cell, 3) for cell in cells], list(cells))
            self._report._beside_printed(item, lines.drop(columns="why"), layout=False)
        self._report.table("claims", claims, show=False)
        counts = score(claims)
        return counts.drop(columns=[name for name in ("input", "weak") if not counts[name].any()])

    def differences(self) -> pd.DataFrame:
        """The reasons for the rows that differ, each with its items and its number of rows."""
        claims = self.to_frame()
        groups = claims[claims["verdict"] == "differs"].groupby("reason", sort=False)["item"]
        return groups.agg(items=lambda items: ", ".join(items.unique()), rows="size").reset_index()

    def _entry(self, item: str, cell: str) -> dict[str, str]:
        if (item, cell) not in self._printed:
            raise KeyError(f"{item}, {cell!r} is not among the printed rows; add it to printed.csv")
        return self._printed[item, cell]

    def _values(self, item: str, cell: str, digits: int) -> tuple[_Row, str, str]:
        """A recorded row, our value with the paper's decimals, and the paper's value."""
        printed = self._entry(item, cell)["printed"]
        if (item, cell) not in self._rows:
            raise KeyError(f"{item}, {cell!r} has no value yet; record it before you show it")
        row = self._rows[item, cell]
        return row, f"{row.computed:.{_decimals(printed) if row.tolerance > 0 else digits}f}", printed

    def _beside(self, item: str, cell: str | float, digits: int) -> str:
        if not isinstance(cell, str):
            return "" if pd.isna(cell) else f"{cell:.{digits}f}"
        row, ours, printed = self._values(item, cell, digits)
        mark = " ≠" if row.verdict == "differs" else "°" if row.reason.startswith(WEAK) else ""
        return f"{ours}{mark} ({printed})" if printed else ours

    def _line(self, item: str, cell: str, digits: int) -> dict[str, str]:
        row, ours, printed = self._values(item, cell, digits)
        verdict = "differs ≠" if row.verdict == "differs" else row.verdict
        if row.tolerance == 0:  # a claim in words
            ours, printed, verdict = "", "", "holds" if row.verdict == "match" else "fails ≠"
        reason = row.reason if row.verdict == "differs" else ""
        return {"ours": ours, "printed": printed, "verdict": verdict, "why": reason}


def _decimals(printed: str) -> int:
    return -int(Decimal(printed).as_tuple().exponent)


def _as_html(text: str) -> str:
    """A number has the printed one under it, and what differs is highlighted."""
    ours, bracket, printed = html.escape(text).partition(" (")
    if "≠" in ours:
        ours = f"<mark>{ours.replace(' ', '&nbsp;')}</mark>"
    if bracket and printed[:-1].lstrip("-").replace(".", "").isdigit():
        return f"{ours}<br><small>({printed}</small>"
    return ours + bracket + printed


def _claims_as_html(table: pd.DataFrame) -> str:
    """A line per claim, with its reason under it. Sentences are set flush left, unlike numbers."""
    left = '<div style="text-align: left">{}</div>'.format
    claims = [
        left(html.escape(claim) + (f"<br><em>{html.escape(why)}</em>" if why else ""))
        for claim, why in zip(table.index, table.get("why", [""] * len(table)), strict=True)
    ]
    lines = table.drop(columns="why", errors="ignore").map(_as_html).rename_axis(columns=None)
    lines.insert(0, left(html.escape(str(table.columns.name))), claims)
    return lines.to_html(escape=False, border=0, index=False)


def score(claims: pd.DataFrame) -> pd.DataFrame:
    """How many rows of each item have each verdict, and how many matches are weak. The last row sums."""
    flags = pd.DataFrame({verdict: claims["verdict"] == verdict for verdict in VERDICTS})
    flags["weak"] = claims["reason"].fillna("").astype(str).str.startswith(WEAK)
    counts = flags.groupby(claims["item"], sort=False).sum()
    counts.loc["All"] = counts.sum()
    return counts
