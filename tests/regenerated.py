"""Compare the files that the notebooks just saved under QLIB_OUTPUT with the committed figures/.

`make test` runs this after nbval, which sees neither plotted numbers nor digits beyond those shown.
"""

import os
from pathlib import Path

import pytest

from qlib.workbook.running.checking import table_differences

COMMITTED = Path(__file__).parents[1] / "figures"
FRESH = Path(os.environ.get("QLIB_OUTPUT", "build/regenerated"))


def saved(root):
    paths = (path.relative_to(root) for path in root.rglob("*") if path.suffix in (".csv", ".png"))
    return {path.as_posix() for path in paths if path.parts[0] != "full"}


@pytest.mark.parametrize("name", sorted(saved(COMMITTED) | saved(FRESH)))
def test_output_is_as_committed(name):
    assert (FRESH / name).exists(), "no notebook makes this file any more; delete it"
    assert (COMMITTED / name).exists(), "this file is new; run `make run` and commit it"
    if name.endswith(".csv"):
        assert table_differences(COMMITTED / name, FRESH / name) == []
