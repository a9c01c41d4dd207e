"""The rows of one sheet of an .xlsx workbook."""

import warnings
from collections.abc import Generator
from typing import IO, Any

from qlib.common import checks
from qlib.data.cells.spelling import is_value

_SHEET_ROWS = 1_048_576


def sheet_rows(
    name: str, file: IO[bytes], sheet: str | None, sample: int, limit: int
) -> Generator[list[Any]]:
    """Yield at most `limit` cells. Without `sheet`, the first `sample` rows of each show where data are."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which do not matter here
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        cells = 0
        for count, row in enumerate(_choose(name, book, sheet, sample).iter_rows(values_only=True), 1):
            cells += len(row)
            if count > _SHEET_ROWS or cells > limit:
                raise _Refusal(f"{name} is above the limit of {limit:,} cells; save it as .csv")
            yield ["" if cell is None else cell for cell in row]
    except _Refusal as refusal:
        raise ValueError(str(refusal)) from None
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        raise ValueError(f"{name} is not a readable .xlsx workbook ({error}); save it again") from error


class _Refusal(Exception):
    pass


def _choose(name: str, book: Any, sheet: str | None, sample: int) -> Any:
    """The named sheet, or else the only visible one that holds a table."""
    for candidate in book.worksheets:
        candidate.reset_dimensions()  # some programs declare them wrongly
    if sheet is not None:
        titles = {candidate.title.strip().casefold(): candidate for candidate in book.worksheets}
        if (wanted := str(sheet).strip().casefold()) not in titles:
            raise _Refusal(f"{name} has no sheet {sheet!r}{checks.suggestion(wanted, titles, 0)}")
        return titles[wanted]

    def rows_with_values(candidate: Any) -> int:
        return sum(any(map(is_value, row)) for row in candidate.iter_rows(max_row=sample, values_only=True))

    visible = [candidate for candidate in book.worksheets if candidate.sheet_state == "visible"]
    counts = {candidate: rows_with_values(candidate) for candidate in visible} if len(visible) > 1 else {}
    tables = [candidate for candidate, count in counts.items() if count >= min(2, max(counts.values())) > 0]
    if len(tables) > 1:
        titles_found = ", ".join(repr(candidate.title) for candidate in tables)
        raise _Refusal(f"{name} has data on the sheets {titles_found}; choose one with sheet=")
    return (tables or visible)[0]
