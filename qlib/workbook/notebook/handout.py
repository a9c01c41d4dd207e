"""A study's report to hand on: one HTML page that needs no other file, and one spreadsheet.

Both are made from the same `Handout`. Text is always written as text, so that a column name or a label from a
user's file can become neither markup nor a formula.
"""

import base64
import io
import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qlib.workbook.notebook.phrases import percent

_STYLE = """
@page { margin: 16mm; }
body { font: 11pt/1.45 system-ui, sans-serif; color: #1a1a1a; max-width: 52em; margin: 2em auto; }
body { padding: 0 1em; overflow-wrap: break-word; }
h1 { font-size: 1.6em; } h2 { font-size: 1.15em; margin: 1.4em 0 0.4em; break-after: avoid; }
.recommendation, .warnings { border-left: 4px solid #0072b2; background: #f1f7fb; padding: 0.1em 1em; }
.warnings { border-color: #d55e00; background: #fdf4ec; margin-top: 1em; }
section > h2 { margin-top: 0.7em; } ul { padding-left: 1.2em; }
table { border-collapse: collapse; font-size: 0.88em; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2em 0.7em; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top; }
th { border-bottom-color: #555; vertical-align: bottom; } .number { text-align: right; }
tr, figure, .short { break-inside: avoid; } figure { margin: 1.4em 0; } img { max-width: 100%; }
figcaption, footer { font-size: 0.88em; color: #555; } footer { margin-top: 2em; }
td.brief, td.number { white-space: nowrap; }
.wide { overflow-x: auto; }
/* A shadow shows that a table goes on to the right. */
.wide { background: linear-gradient(to left, #fff 50%, #fff0) right / 3em 100% no-repeat local,
  linear-gradient(to left, #0004, #0000) right / 1em 100% no-repeat; }
@media screen and (max-width: 36em) {
  body { margin: 1em 0; padding: 0 0.7em; } th, td { padding: 0.2em 0.35em; }
}
@media print { body { margin: 0; padding: 0; max-width: none; font-size: 10pt; } img { max-height: 95mm; } }
"""


class Cell(NamedTuple):
    """A value in a table, as the page writes it, and with its format in the spreadsheet."""

    value: Any
    text: str
    number_format: str | None = None


@dataclass(frozen=True)
class Table:
    """A table with its title, the most decimals that a reader needs, and its columns or rows of shares."""

    title: str
    frame: pd.DataFrame
    digits: int = 3
    shares: Collection[Any] = ()
    most_rows: int = 50
    """The page folds a longer table."""

    def body(self) -> pd.DataFrame:
        """The frame, with a `Cell` for each value. Those of one measure have the same decimals."""
        by_row = any(label in self.shares for label in self.frame.index)
        frame = self.frame.astype(object).T if by_row else self.frame
        lines = [_cells(values, self.digits, name in self.shares) for name, values in frame.items()]
        body = pd.DataFrame(dict(enumerate(lines)), range(len(frame))).set_axis(frame.index)
        return body.set_axis(frame.columns, axis=1).T if by_row else body.set_axis(frame.columns, axis=1)

    def columns(self) -> list[tuple[str, list[Cell]]]:
        """Each column's heading and cells. A named index becomes the first columns."""
        index, labels = self.frame.index, []
        if any(index.names) or not pd.api.types.is_integer_dtype(index):
            labels = [
                (heading(name or ""), _cells(index.get_level_values(level), self.digits, False))
                for level, name in enumerate(index.names)
            ]
        return labels + [(heading(name), list(cells)) for name, cells in self.body().items()]


@dataclass(frozen=True)
class Picture:
    """A figure as PNG, with its caption."""

    caption: str
    png: bytes


@dataclass
class Handout:
    """What a study has said and shown so far. Exhibits go by name, so a cell run twice replaces its own."""

    title: str
    recommendation: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    exhibits: dict[str, Table | Picture] = field(default_factory=dict)
    footer: str = ""

    def page(self) -> str:
        """The HTML page."""
        title = escape(self.title)
        parts = [
            f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<style>{_STYLE}</style></head><body><h1>{title}</h1>",
            f'<section class="recommendation"><h2>Recommendation</h2>{_each("p", self.recommendation)}',
            "</section>",
        ]
        if self.warnings:
            parts.append(f'<section class="warnings"><h2>Warnings</h2>{_each("p", self.warnings)}</section>')
        parts.append(f"<h2>What was read and assumed</h2><ul>{_each('li', self.notes)}</ul>")
        for exhibit in self.exhibits.values():
            parts.append(_table_html(exhibit) if isinstance(exhibit, Table) else _picture_html(exhibit))
        return "\n".join([*parts, f"<footer>{escape(self.footer)}</footer></body></html>\n"])

    def spreadsheet(self) -> bytes:
        """The xlsx file: the words on a first sheet, and then a sheet per table."""
        from openpyxl import Workbook
        from openpyxl.styles import Alignment, Font

        book, bold = Workbook(), Font(bold=True)
        sheet = book.active
        sheet.title, sheet.column_dimensions["A"].width, sheet.sheet_view.showGridLines = (
            "Summary",
            100,
            False,
        )
        _put(sheet, 1, 1, self.title).font = Font(bold=True, size=14)
        sections = {
            "Recommendation": self.recommendation,
            "Warnings": self.warnings,
            "What was read and assumed": self.notes,
        }
        for title, sentences in sections.items():
            if sentences:
                _put(sheet, sheet.max_row + 2, 1, title).font = bold
            for sentence in sentences:
                _put(sheet, sheet.max_row + 1, 1, sentence).alignment = Alignment(wrap_text=True)
        for table in (exhibit for exhibit in self.exhibits.values() if isinstance(exhibit, Table)):
            # Excel allows 31 letters in a sheet's name, and openpyxl adds a digit to a repeated one.
            name = re.sub(r"[\\/*?:\[\]'\x00-\x1f]", " ", table.title)
            sheet = book.create_sheet((name if len(name) <= 30 else name[:31].rsplit(" ", 1)[0][:30]).strip())
            sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
            for column, (title, cells) in enumerate(table.columns(), 1):
                head = _put(sheet, 1, column, title)
                head.font = bold
                head.alignment = Alignment("right" if _is_numeric(cells) else "left", wrap_text=True)
                for row, cell in enumerate(cells, 2):
                    _put(sheet, row, column, cell.value).number_format = cell.number_format or "General"
                widths = [min(len(title), 22), *(len(cell.text) for cell in cells)]
                sheet.column_dimensions[head.column_letter].width = min(max(widths), 80) + 3
        for sheet in book:
            sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
        book.save(content := io.BytesIO())
        return content.getvalue()


def heading(name: Any) -> str:
    """A column's name as a reader would write it.

    >>> heading("mean_wait"), heading(("level", "simulated"))
    ('Mean wait', 'Level, simulated')
    """
    text = ", ".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
    return text[:1].upper() + text[1:].replace("_", " ")


def _plain(value: Any) -> Any:
    """A number, a text, or None for a gap."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return None
    is_number = isinstance(value, int | float) and math.isfinite(value)
    return value if is_number else str(value).removesuffix(" 00:00:00")


def _cells(values: Iterable[Any], digits: int, shares: bool) -> list[Cell]:
    """One measure's values, with the fewest decimals that show them: `digits` at most, and 1 from 100 on."""
    plain = list(map(_plain, values))
    numbers = [value for value in plain if isinstance(value, int | float)]
    smallest = min((abs(number) for number in numbers if number), default=0)
    most = max(min(digits, max(4 - len(str(int(smallest))), 1)), 0)
    decimals = next(n for n in range(most + 1) if all(round(own, n) == round(own, most) for own in numbers))

    def cell(value: Any) -> Cell:
        if not isinstance(value, int | float):
            return Cell(value, value or "")
        if shares:
            return Cell(
                round(value, 6), percent(value), "0.00%" if 0 < min(value, 1 - value) < 0.005 else "0.0%"
            )
        if most and 1e-12 < value < 0.5 / 10**most:  # rounding must not turn "hardly any" into none
            return Cell(value, f"< {10**-most:.{most}f}", "General")
        if most and 1e-12 < 100 - value < 0.5 / 10**most:
            return Cell(value, f"> {100 - 10**-most:.{most}f}", "General")
        rounded = round(value, decimals) + 0  # adding 0 turns -0.0 into 0.0
        return Cell(
            round(value, digits) + 0, f"{rounded:,.{decimals}f}", f"#,##0.{'0' * decimals}".rstrip(".")
        )

    return list(map(cell, plain))


def _is_numeric(cells: Iterable[Cell]) -> bool:
    return not any(isinstance(cell.value, str) for cell in cells)


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _table_html(table: Table) -> str:
    columns = []
    for title, cells in table.columns():
        kind = ' class="number"' * _is_numeric(cells)
        # A date or a range of times stays on one line, and a long name may break after an underscore.
        own = kind or ' class="brief"' * all(len(cell.text) <= 12 for cell in cells)
        texts = [escape(cell.text).replace("_", "_<wbr>") for cell in cells]
        columns.append([f"<th{kind}>{escape(title)}</th>", *(f"<td{own}>{text}</td>" for text in texts)])
    head, *body = [f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True)] or [""]
    grid = f'<div class="wide"><table><thead>{head}</thead><tbody>{"".join(body)}</tbody></table></div>'
    if len(body) > table.most_rows:
        grid = f"<details><summary>Show the {len(body):,} rows</summary>{grid}</details>"
    short = ' class="short"' * (len(body) <= 25)
    return f"<div{short}><h2>{escape(table.title)}</h2>{grid}</div>"


def _picture_html(picture: Picture) -> str:
    source, caption = base64.b64encode(picture.png).decode(), escape(picture.caption)
    image = f'<img alt="{caption}" src="data:image/png;base64,{source}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _put(sheet: Any, row: int, column: int, value: Any) -> Any:
    """Write one cell. openpyxl would take text that starts with = for a formula."""
    if not isinstance(value, str):
        return sheet.cell(row, column, value)
    cell = sheet.cell(row, column, re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", value))
    cell.data_type = "s"
    cell.quotePrefix = value.lstrip()[:1] in ("=", "+", "-", "@")  # it stays text when edited, too
    return cell
