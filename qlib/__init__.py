"""The classical queues and five models from the literature, each with an exact solver and a simulator.

Subpackages load on first use, so ``import qlib`` is instant.
"""

from importlib import import_module
from types import ModuleType

from qlib import released

__all__ = ["AccuracyWarning", "OutOfReach"]
__version__ = "0.1.0"

released.install()


class AccuracyWarning(UserWarning):
    """A result is less accurate than its method promises; the message says by how much and why."""


class OutOfReach(ValueError):
    """The problem is sound, but the chosen method cannot take it; the message names one that can."""


def __getattr__(name: str) -> ModuleType:
    if not name.startswith("_"):
        try:
            return import_module(f"{__name__}.{name}")
        except ModuleNotFoundError as error:
            if error.name != f"{__name__}.{name}":
                raise
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
