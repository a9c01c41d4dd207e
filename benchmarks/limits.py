"""How soon a problem just above each documented size limit is refused, in a process that may map 2 GB.
The slowest refusal of each package is shown; building the input counts."""

import json
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.harness import Measurement

Cases = dict[str, dict[str, Callable[[], object]]]


def oversized_files(folder: Path) -> dict[str, Path]:
    files = {name: folder / name for name in ("bytes", "rows", "columns", "line", "unpacked")}
    with files["bytes"].open("wb") as sparse:
        sparse.truncate(2_000_000_001)
    files["rows"].write_bytes(b"1\n" * 20_000_001)
    files["columns"].write_bytes(b"a," * 2000 + b"a\n")
    files["line"].write_bytes(b"a" * (2**20 + 1))
    with zipfile.ZipFile(files["unpacked"], "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 10_000_001)
    return files


def cases(folder: Path) -> Cases:
    """Per package, calls that must be refused, by the limit that they pass."""
    from qlib import appointments, data, finite_arrivals, iid_arrivals, priority, time_varying
    from qlib.distributions import Erlang, Exponential, Lognormal, Uniform, fit_phase_type

    one, two = Exponential(1), Erlang(2, 1)
    booked, line = appointments.AppointmentQueue, finite_arrivals.FiniteQueue
    pool, classes, day = iid_arrivals.IIDArrivalQueue, priority.PriorityQueue, time_varying.TimeVaryingQueue
    return {
        "distributions": {"phases": lambda: fit_phase_type(1, 1 / 2001)},
        "data": {
            name: lambda path=path: data.read_table(path) for name, path in oversized_files(folder).items()
        },
        "appointments": {
            "clients": lambda: booked(one, 1_000_001),
            "lattice": lambda: appointments.solve(booked(Lognormal(1, 1), 3_600), 1.5),
            "states": lambda: appointments.solve(booked(Erlang(10, 1), 50, servers=30), 0.1),
            "work": lambda: appointments.solve(booked(two, 8_000, servers=8), 0.15),
            "slot": lambda: appointments.optimize(booked(one, 501), slot=1),
            "order": lambda: appointments.best_order(booked(one, 101)),
        },
        "finite_arrivals": {
            "customers": lambda: line(one, one, 1, 1_000_001),
            "work": lambda: finite_arrivals.solve(line(one, one, 1, 780_000)),
            "phase-type customers": lambda: finite_arrivals.solve(line(one, two, 1, 200_001)),
            "phases": lambda: finite_arrivals.solve(line(one, Erlang(100, 1), 1, 25_001)),
            "entries": lambda: finite_arrivals.solve(line(one, [Erlang(1000, 1 + k) for k in range(26)])),
            "states": lambda: finite_arrivals.solve(line(one, Erlang(5, 1), 20, 220)),
            "draws": lambda: finite_arrivals.simulate(line(one, one, 1, 100), 10**8 + 1),
            "jobs": lambda: finite_arrivals.best_order([one] * 1001, one),
            "brute force": lambda: finite_arrivals.best_order([one] * 10, one, "brute_force"),
            "passengers": lambda: finite_arrivals.best_zones(20_001, 1, one),
        },
        "iid_arrivals": {
            "customers": lambda: pool(1_000_001, one, one),
            "sweep": lambda: iid_arrivals.solve(pool(5001, one, one), 1, "transform"),
            "states": lambda: iid_arrivals.solve(pool(27, two, one), 1, "transform"),
            "balking": lambda: iid_arrivals.solve(pool(26, one, one, balking_rate=1), 1, "transform"),
            "terms": lambda: iid_arrivals.joint_transform(pool(2, one, Lognormal(1e5, 1)), 1, 1e-6),
            "horizon": lambda: iid_arrivals.joint_transform(pool(2, one, one), 1, 1, 101),
            "lattice": lambda: iid_arrivals.solve(pool(9000, Uniform(0, 9000), one), 9000),
            "samples": lambda: iid_arrivals.simulate(pool(2, one, one), 1, 50_000_001),
            "events": lambda: iid_arrivals.simulate(pool(1001, one, one), 1, 10**7),
        },
        "priority": {
            "classes": lambda: classes([0.001] * 101, 1, one),
            "servers": lambda: classes([1], 1_000_001, one),
            "states": lambda: priority.solve(classes([1], 14, Erlang(5, 1))),
            "states, by far": lambda: priority.solve(classes([1], 100, Erlang(20, 1))),
            "entries": lambda: priority.solve(classes([1], 570, two)),
            "customers": lambda: priority.simulate(classes([1], 2, one), 10**11 + 1),
        },
        "time_varying": {
            "servers": lambda: day(1, 1, 1_000_001, one),
            "states": lambda: time_varying.solve(day(1, 1, 2000, two), 1),
            "work": lambda: time_varying.solve(day(3.03e9, 1, 9, one, max_queue=0), 1),
            "patience": lambda: time_varying.solve(day(1, 1, 1, one, Erlang(21, 1)), 1, "grand"),
            "customers": lambda: time_varying.simulate(day(1, 20_000_001, 1, one), 1),
        },
    }


def _refuse_all() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
    found: dict[str, dict[str, tuple[float, str | None]]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for package, calls in cases(Path(scratch)).items():
            for name, call in calls.items():
                start, message = time.perf_counter(), None
                try:
                    call()
                except ValueError as error:
                    message = str(error)
                found.setdefault(package, {})[name] = time.perf_counter() - start, message
    print(json.dumps(found))


def refusals() -> dict[str, dict[str, tuple[float, str | None]]]:
    """The seconds taken and the message, if any, for each of `cases`, from a capped process."""
    command = [sys.executable, "-m", "benchmarks.limits"]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def measure() -> Iterator[Measurement]:
    for package, found in refusals().items():
        slowest = max(found, key=lambda name: found[name][0])
        detail = f"the limit on {slowest}, of {len(found)}"
        yield Measurement(f"Slowest refusal: {package}", found[slowest][0], "s", at_most=1, detail=detail)


if __name__ == "__main__":
    _refuse_all()
