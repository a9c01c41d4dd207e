"""A table as LaTeX. It needs the package booktabs alone, and compiles by itself or through ``\\input``."""

import math
import numbers
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_LINE, _PAGE, _PROSE = 80, 44, 36
"""The characters that fit across a page, the lines that fit down it, and the widest column of text."""

_START = r"""% Compile this file as it is, or \input it in a document that has \usepackage{booktabs}.
\expandafter\ifx\csname @nodocument\endcsname\relax\def\qlibend{}\else
\documentclass{article}\usepackage{booktabs}\def\qlibend{\end{document}}\begin{document}\fi
"""

_STACK = r"\\{}"

_SIGNS = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{sign: f"{{{sign}}}" for sign in "[*`"},
    **dict(
        zip(
            "≠≤≥≈∞→−√",
            [r"$\neq$", r"$\leq$", r"$\geq$", r"$\approx$", r"$\infty$", r"$\to$", r"$-$", r"$\surd$"],
            strict=True,
        )
    ),
    **{sign: sign for sign in "±×°²³½·–—‘’“”…ßøØæÆœŒłŁ£€§µ"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_SPELLINGS = {
    word.lower(): word
    for word in ("SCV", "SCVs", "AVA1", "AVA2", "CPU", "G-RAND", "Erlang", "Poisson", "Weibull")
}


class Part(NamedTuple):
    """A table with its caption. Its `keys` are the columns that name a row, repeated if it is split."""

    table: pd.DataFrame
    caption: str
    digits: int = 3
    keys: Collection[str] = ()
    headings: Mapping[str, str] | None = None


class _Column(NamedTuple):
    lines: list[str]
    """The heading, ready for LaTeX."""
    cells: list[str]
    width: int
    alignment: str
    heights: list[int]


def document(name: str, parts: Sequence[Part]) -> str:
    """The file for `parts`, labelled ``tab:<name>``. A table too wide or long for a page is continued."""
    blocks: list[str] = []
    for part in parts:
        for place, tabular in enumerate(_tabulars(part)):
            caption = f"\\caption{{{'Continued.' if place else escape(part.caption)}}}"
            caption = r"\addtocounter{table}{-1}" * bool(place) + caption
            caption += f"\\label{{tab:{name}}}" * (not blocks)
            block = r"\begin{table}[!htbp]\centering\footnotesize\setlength{\tabcolsep}{4pt}"
            # LaTeX holds only so many floats at a time.
            flush = "\\clearpage\n" * (len(blocks) % 12 == 11)
            blocks.append(f"{block}\n{caption}\n\\smallskip\n{tabular}\n\\end{{table}}\n{flush}")
    return _START + "".join(blocks) + "\\qlibend\n"


def escape(text: str) -> str:
    """`text` for pdflatex. A character that it cannot set is shown as its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def heading(name: object) -> str:
    """A column's name in words: "Mean wait (%)" for ``mean_wait_percent``."""
    text = re.sub("_percent$", " (%)", str(name)).replace("phase_type", "phase-type").replace("_", " ")
    text = " ".join(_SPELLINGS.get(word, word) for word in text.split())
    return text[0].upper() + text[1:] if text[:2].isascii() and text[:2].isalpha() else text


def _character(sign: str) -> str:
    if sign in _SIGNS:
        return _SIGNS[sign]
    if sign.isascii() and sign.isprintable():
        return sign
    if sign in _GREEK:
        letter = unicodedata.name(sign).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{letter.capitalize() if sign.isupper() else letter}$"
    base, *marks = list(unicodedata.normalize("NFD", sign))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(sign):04X}]"


def _number(value: float, digits: int | None) -> tuple[str, int]:
    """`value` with so many decimals, or as it was typed if None; and how many characters that takes."""
    if math.isinf(value):
        return "$" + "-" * (value < 0) + r"\infty$", 2
    text = f"{value + 0.0:.6g}" if digits is None else f"{value + 0.0:.{digits}f}"
    if value and digits is not None and (not float(text) or abs(value) >= 1e9):
        text = f"{value:.1e}"
    mantissa, _, exponent = text.partition("e")
    if exponent:
        return rf"${mantissa}\times10^{{{int(exponent)}}}$", len(mantissa) + 7
    return f"${text}$" if text.startswith("-") else text, len(text)


def _cell(value: Any, digits: int | None) -> tuple[str, int]:
    if isinstance(value, bool | np.bool_):
        value = "yes" if value else "no"
    if np.ndim(value) == 0 and pd.isna(value):
        return "", 0
    if isinstance(value, numbers.Real):
        return _number(float(value), 0 if isinstance(value, numbers.Integral) else digits)
    return escape(re.sub("^phase_type$", "phase-type", str(value))), len(str(value))


def _column(name: Any, values: pd.Series, part: Part, wrap: int) -> _Column:
    """Its heading is wrapped at the width of its cells, or at `wrap` characters if that is more."""
    numeric = values.dtype.kind in "iuf"
    whole = numeric and bool((values.dropna() % 1 == 0).all())
    digits = 0 if whole else None if name in part.keys else part.digits
    if digits and heading(name).endswith(("%", "(%)")):
        digits = min(digits, 2)
    cells, lengths = (
        zip(*(_cell(value, digits) for value in values), strict=True) if len(values) else ((), ())
    )
    longest = min(max(lengths, default=1), _PROSE)
    if name in (part.headings or {}):  # the author's own, where maths between dollars stays as it is
        pieces = (part.headings or {})[name].split("$")
        lines = [" ".join(f"${own}$" if place % 2 else escape(own) for place, own in enumerate(pieces))]
        width = max(longest, sum(map(len, pieces[::2])) + sum(map(len, pieces[1::2])) // 2)
    else:
        wrapped = textwrap.wrap(heading(name), max(longest, wrap), break_long_words=False)
        lines, width = list(map(escape, wrapped)), max([longest, *map(len, wrapped)])
    prose = max(lengths, default=0) > _PROSE
    alignment = f"p{{{_PROSE / 2:g}em}}" if prose else "r" if numeric else "l"
    return _Column(
        lines, list(cells), width + 2, alignment, [1 + own // (_PROSE - 4) * prose for own in lengths]
    )


def _tabulars(part: Part) -> Iterator[str]:
    for wrap in (10, 1):  # taller headings are better than a table in two parts
        columns = [_column(name, values, part, wrap) for name, values in part.table.items()]
        if sum(own.width for own in columns) <= _LINE:
            break
    keys = [own for own, name in zip(columns, part.table.columns, strict=True) if name in part.keys]
    keys = keys if sum(own.width for own in keys) <= 0.7 * _LINE else []
    others = [own for own in columns if not any(own is key for key in keys)]
    for across in _batches([own.width for own in others], _LINE - sum(own.width for own in keys)):
        shown = keys + others[across]
        heights = np.max([own.heights for own in shown] or [[]], axis=0).tolist()
        head = " & ".join(
            rf"\shortstack[{'r' if own.alignment == 'r' else 'l'}]{{{_STACK.join(own.lines)}\strut}}"
            for own in shown
        )
        rows = [" & ".join(cells) + r" \\" for cells in zip(*(own.cells for own in shown), strict=True)]
        for down in _batches(heights, _PAGE - 6):
            start = rf"\begin{{tabular}}{{@{{}}{''.join(own.alignment for own in shown) or 'l'}@{{}}}}"
            yield "\n".join(
                [
                    start,
                    r"\toprule",
                    head + r" \\",
                    r"\midrule",
                    *rows[down],
                    r"\bottomrule",
                    r"\end{tabular}",
                ]
            )


def _batches(sizes: Sequence[int], room: int) -> Iterator[slice]:
    """Consecutive runs of `sizes` that each fit in `room`, with at least one in a run."""
    start, used = 0, 0
    for place, size in enumerate(sizes):
        if used + size > room and place > start:
            yield slice(start, place)
            start, used = place, 0
        used += size
    yield slice(start, None)
