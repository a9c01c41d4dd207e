"""``python -m benchmarks [SUITE ...] [--write]``: measure, and with --write update docs/benchmarks.md."""

import argparse
import os
import re
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Measurement

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "benchmarks.md"


def row(measurement: Measurement) -> str:
    def amount(value: float) -> str:
        return f"{float(f'{value:.3g}'):,.10g} {measurement.unit}".replace(" x", "×")

    bounds = [("≥", measurement.at_least), ("≤", measurement.at_most)]
    target = " ".join(f"{sign} {amount(bound)}" for sign, bound in bounds if bound is not None)
    missed = "" if measurement.met else " **missed**"
    return f"| {measurement.name} | {amount(measurement.value)} | {target}{missed} | {measurement.detail} |"


def main() -> None:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    known = [
        path.stem for path in sorted(HERE.glob("[!_]*.py")) if "\ndef measure(" in path.read_text("utf-8")
    ]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(known))
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(known):
        parser.error(f"no suite is named {unknown.pop()!r}; there are: {', '.join(known)}")
    for name in options.suites or known:
        suite = import_module(f"benchmarks.{name}")
        lines = [f"## {name}", "", (suite.__doc__ or "").strip(), ""]
        lines += ["| Measurement | Result | Target | Detail |", "|---|--:|--:|---|"]
        print("\n".join(lines))
        for measurement in suite.measure():
            lines.append(row(measurement))
            print(lines[-1], flush=True)
        print()
        if options.write:
            head, *sections = re.split(r"\n(?=## )", PAGE.read_text("utf-8"))
            by_title = {section.partition("\n")[0]: section for section in sections}
            by_title[lines[0]] = "\n".join(lines) + "\n"
            PAGE.write_text("\n".join([head, *by_title.values()]), "utf-8")


if __name__ == "__main__":
    main()
