"""Find the header among a file's first rows, and give each column a name of its own."""

import itertools
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import Any

from qlib.common import checks
from qlib.data.cells import spelling
from qlib.data.cells.table import Row, Table
from qlib.data.files.sources import Layout, Rows

_BROKEN_NUMBER = re.compile(r"(?<!\w)\d|^#|^[-+]?inf", re.IGNORECASE)

Numbered = list[tuple[int, Row]]
"""Rows, each with its number in the file."""


def filled(row: Row) -> int:
    return sum(1 for cell in row if cell != "" and not str(cell).isspace())


def find_header(file: Rows, sample: Numbered, hints: Sequence[Any], layout: Layout) -> int:
    """The header's position in `sample`, or -1 if the data start at once. `hints` are names that it holds."""
    if (header := layout.header) is None and layout.may_be_pivot:
        _refuse_pivot(file.name, [row for _, row in sample])
    position = _likeliest(file, sample, hints, header)
    rows = [row for _, row in sample[position + 1 : position + 3]]
    if header is None and position >= 0 and len(rows) == 2 and groups_above(sample, position + 1):
        # That was a row of groups, if values start only below the next.
        return position + (not is_units(rows[0]) and any(map(spelling.is_value, rows[1])))
    return position


def _likeliest(file: Rows, sample: Numbered, hints: Sequence[Any], header: int | None) -> int:
    numbers, rows = [number for number, _ in sample], [row for _, row in sample]
    if header is not None:
        if checks.integer("header", header) not in [0, *numbers]:
            raise ValueError(
                f"header={header} is not a filled row near the top of {file.name}; rows count from 1"
            )
        return numbers.index(header) if header else -1
    probe = Table(file.name, [], guessed_encoding=file.guessed_encoding)
    scores = []
    for row in rows[:50]:
        probe.names = [cell for cell in row if isinstance(cell, str) and not spelling.is_value(cell)]
        scores.append((sum(bool(probe.matches(hint)) for hint in hints), len([n for n in probe.names if n])))
    valued = [any(map(spelling.is_value, row)) for row in rows]
    # Comments above the header are skipped. The last may be the header itself, as in "# time,calls".
    comments = next((i for i, row in enumerate(rows[:50]) if not str(row[0]).lstrip().startswith("#")), 0)
    if comments and not valued[comments] and scores[comments][0] >= scores[comments - 1][0]:
        return comments + _likeliest(file, sample[comments:], hints, None)
    typical = statistics.median_low(map(filled, itertools.compress(rows, valued) if any(valued) else rows))
    if max(scores)[0] and max(scores)[1] > typical / 2:
        return scores.index(max(scores))
    # Titles and notes are narrower than the data, or stand apart from it.
    full = [i for i, row in enumerate(rows) if filled(row) > typical / 2]
    start = next((i for n, i in enumerate(full) if all(valued[j] for j in full[n : n + 3])), None)
    if start is None:
        return max(full[:10], key=lambda i: filled(rows[i]))
    named = [i for i in full if i < start and not valued[i] and not all(map(spelling.is_blank, rows[i]))]
    if not named:
        mostly_names = 2 * sum(map(spelling.is_value, rows[start])) < sum(map(spelling.is_value, rows[-1]))
        return start if mostly_names else -1
    while typical == 1 and len(named) > 1 and _BROKEN_NUMBER.search(str(rows[named[-1]][0])):
        named.pop()  # a bad first cell, which must be reported and not taken for the header
    block = [i for i in named if numbers[named[-1]] - numbers[i] == named[-1] - i]
    if typical == 1 and len(block) > 1:
        taken = f"row {numbers[block[-1]]} ({rows[block[-1]][0]!r})"
        checks.warn(f"{file.name}: {taken} is taken as the header; if it is not, pass header=", UserWarning)
        return block[-1]
    return max(block, key=lambda i: filled(rows[i]))


def _refuse_pivot(name: str, rows: list[Row]) -> None:
    """A pivot table has a row of days or times where the rows below have counts."""

    def stamps(row: Row) -> int:
        return sum(
            spelling.stamp(spelling.text(str(cell))) is not None for cell in row if not str(cell).isdigit()
        )

    for index, row in enumerate(rows[:10]):
        texts = [spelling.text(str(cell)) for cell in row]
        days = sum(bool(re.fullmatch(r"(mon|tue|wed|thu|fri|sat|sun)(\w*day)?", text)) for text in texts)
        hours = "8,9,10,11,12,13,14,15" in ",".join(texts) and not spelling.is_value(row[0])
        across = stamps(row) >= max(3, filled(row) - 2) and not spelling.is_value(row[0])
        below = [other for other in rows[index + 1 : index + 10] if filled(other) > 2] if across else []
        across = bool(below) and all(stamps(other) <= 1 for other in below)
        if across or hours or days >= 5 or {"row labels", "column labels"} & set(texts):
            raise ValueError(
                f"{name} looks like a pivot table, with days or times of day across its columns. "
                "read_arrivals reads one with pivot='rows' or pivot='columns', wherever the times are; "
                "to read it as a plain table, give the row of its column names as header="
            )


def is_units(row: Row) -> bool:
    """Whether a row holds only units, such as (min) or [s], as may stand under the header."""
    texts = [spelling.text(str(cell)) for cell in row if not spelling.is_blank(cell)]
    return bool(texts) and all(
        re.fullmatch(r"[(\[]\D*[)\]]", text) or spelling.unit_of(text) for text in texts
    )


def titles_of(row: Row) -> list[str]:
    return [" ".join(str(cell).split()) for cell in row]


def _repeats(row: Row) -> bool:
    """Whether a row holds only names, and one of them twice."""
    titles = [title for title in titles_of(row) if title]
    return len(set(titles)) < len(titles) and not any(
        spelling.is_value(t) or spelling.is_blank(t) for t in titles
    )


def groups_above(sample: Numbered, position: int) -> list[str]:
    """The row of groups, such as North and South, that stands directly over a header with repeated names."""
    if (
        position < 1
        or sample[position - 1][0] != sample[position][0] - 1
        or not _repeats(sample[position][1])
    ):
        return []
    return titles_of(sample[position - 1][1]) if filled(sample[position - 1][1]) > 1 else []


def name_columns(table: Table, titles: dict[int, str], groups: Sequence[str] = ()) -> None:
    """Name the columns of `table` from their titles by position.

    A repeated title gets its group ("North Visits") or, failing that, its occurrence ("Labels 2").
    """
    repeated = {title for title, times in Counter(titles.values()).items() if times > 1}
    grouped = {
        at: f"{next(filter(None, reversed(groups[: at + 1])), '')} {title}".strip()
        if title in repeated
        else title
        for at, title in titles.items()
    }
    uses = Counter(grouped.values())
    for at, stem in grouped.items():
        numbered = (f"{stem} {occurrence}" for occurrence in itertools.count(1))
        name = stem if uses[stem] == 1 else next(n for n in numbered if not (uses[n] or n in table.positions))
        table.names.append(name)
        table.positions[name] = at
        if name != titles[at]:
            table.titles[name] = titles[at]
