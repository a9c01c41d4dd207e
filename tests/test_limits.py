"""Just above each size limit, under a cap on memory and processor time, comes a refusal that says why."""

import re
import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_oversized_problems_are_refused():
    from benchmarks.limits import refusals

    for package, found in refusals().items():
        for name, (_, message) in found.items():
            assert re.search(
                "limit|at most|at least|up to|too |over |must (be|hold)|no Laplace", message or ""
            ), (
                package,
                name,
                message,
            )
