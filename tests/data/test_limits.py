import zipfile

import openpyxl
import pytest

from qlib.data import read_table
from qlib.data.files import sources


def test_too_many_bytes(tmp_path):
    with (path := tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(sources.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 2,000,000,000"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"1\n" * (sources.MAX_ROWS + 1), "20,000,000 rows"),
        (lambda: b"a," * sources.MAX_COLUMNS + b"a\n", "2,001 columns"),
        (lambda: b"a" * 2_000_000, "a line of over"),
    ],
)
def test_too_many_rows_or_columns(tmp_path, content, message):
    (path := tmp_path / "big.csv").write_bytes(content())
    with pytest.raises(ValueError, match=message):
        read_table(path)
    path.unlink()


def test_a_zip_bomb_is_not_unpacked(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 20_000_000)
    with pytest.raises(ValueError, match="unpacks to 20,000,000 bytes"):
        read_table(path)


def test_too_many_cells_in_a_sheet(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_SHEET_CELLS", 5)
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [3, 4]):
        book.active.append(row)
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match="limit of 5 cells"):
        read_table(path)
