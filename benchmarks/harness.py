"""Timing and peak memory for the suites."""

import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """One row of the benchmark page. `detail` gives the raw times and the accuracy of both sides."""

    name: str
    value: float
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.at_least or -math.inf) <= self.value <= (self.at_most or math.inf)


def seconds(function: Callable[[], object], budget: float = 1.0, warm_up: bool = True) -> float:
    """The best wall time per call over batches that fill about `budget` seconds.

    The warm-up call keeps compilation out; skip it for a slow baseline that compiles nothing.
    """
    if warm_up:
        function()
    best, calls, end = math.inf, 1, time.perf_counter() + budget
    while best == math.inf or time.perf_counter() < end:
        start = time.perf_counter()
        for _ in range(calls):
            function()
        best = min(best, (time.perf_counter() - start) / calls)
        calls = max(1, int(0.02 / best))
    return best


def duration(value: float) -> str:
    """Seconds, in a unit that reads well."""
    scale, unit = next((s, u) for s, u in [(1, "s"), (1e-3, "ms"), (1e-6, "µs")] if value >= s or u == "µs")
    return f"{float(f'{value / scale:.3g}'):g} {unit}"


def ratio(
    name: str,
    numerator: float,
    denominator: float,
    at_least: float | None = None,
    at_most: float | None = None,
    detail: str = "",
) -> Measurement:
    """The ratio of two times in seconds."""
    times = f"{duration(numerator)} / {duration(denominator)}"
    return Measurement(
        name, numerator / denominator, "x", at_least, at_most, f"{times}; {detail}".rstrip("; ")
    )


def peak_memory(name: str, code: str, at_most: float | None = None) -> Measurement:
    """Peak resident megabytes of a new interpreter that runs `code`, imports included (Linux)."""
    # VmHWM starts afresh in the child, where ru_maxrss would inherit this process's peak.
    probe = "\nprint(next(row.split()[1] for row in open('/proc/self/status') if row.startswith('VmHWM')))"
    output = subprocess.run([sys.executable, "-c", code + probe], check=True, capture_output=True, text=True)
    return Measurement(
        name, int(output.stdout.split()[-1]) / 1024, "MB", at_most=at_most, detail="whole process"
    )
