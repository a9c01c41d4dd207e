"""Old names that users' copies of the released notebooks still use, and where each lives now.

``qlib init`` hands out copies of the notebooks, and those of version 0.1.0 reach into inner modules. A line
may be added to these tables or pointed elsewhere, but none may go. New code uses the new names.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MODULES = {
    "qlib.priority.approximations": {
        "along_a_line": "qlib.priority.published.approximations.along_a_line",
        "support_law": "qlib.priority.published.approximations.support_law",
    },
    "qlib.priority.formulas": {
        "ava2_weight": "qlib.priority.published.formulas.ava2_weight",
        "with_overtaking": "qlib.priority.published.formulas.with_overtaking",
    },
    "qlib.time_varying.counts": {
        "below": "qlib.numerics.server_phases.below",
        "counts": "qlib.numerics.server_phases.counts",
    },
    "qlib.time_varying.grand": {"Grand": "qlib.time_varying.published.grand.Grand"},
    "qlib.time_varying.head_of_line": {
        "RULES": "qlib.time_varying.published.patience_phase.RULES",
        "paper_rule": "qlib.time_varying.published.patience_phase.paper_rule",
    },
}

LAW_METHODS = {"_atoms": "atoms", "_breakpoints": "breakpoints", "_phase_type": "as_phase_type"}


class _OldModules:
    """Python asks this finder last, for a module that has no file."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for old, new in MODULES[module.__name__].items():
            home, _, name = new.rpartition(".")
            setattr(module, old, getattr(import_module(home), name))


def install() -> None:
    """Make the old modules importable. Nothing loads until one of them is asked for."""
    sys.meta_path.append(_OldModules())
