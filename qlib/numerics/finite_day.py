"""What the tail of a service law means for a day with a fixed number of customers.

The models of such a day share these rules: which phase-type law stands in for another, and when a
simulation's intervals cannot be trusted.
"""

from collections.abc import Sequence

from qlib.common import checks
from qlib.distributions import Law, PhaseType
from qlib.distributions.fits import stand_in
from qlib.numerics import server_chain
from qlib.numerics.intervals import warn_of_heavy_tail

_MOST_PHASES, _MOST_STATES = 30, 30_000
_FEWEST_RUNS = 200
_STIFF = 20
"""A phase this many times shorter than the average one makes uniformization slow."""


def fitted_service(name: str, law: Law, servers: int, customers: int) -> PhaseType:
    """The stand-in for `law`. It matches three moments if the chain then stays quick, and otherwise two."""
    affordable = (
        phases
        for phases in range(_MOST_PHASES, 2, -1)
        if server_chain.states(phases, servers, customers) <= _MOST_STATES
    )
    fit = stand_in(name, law, most_phases=next(affordable, 2))
    return stand_in(name, law) if -fit.generator.min() * fit.mean > _STIFF * fit.phases else fit


def warn_of_narrow_intervals(name: str, laws: Sequence[Law], runs: int, variances: bool = False) -> None:
    """Warn of the heaviest tail among `laws`, if `runs` days with one duration from each cannot show it."""
    if heavy := [law for law in laws if law.scv > 1.5]:
        law = max(heavy, key=lambda own: own.variance * own.scv)
        draws = runs * sum(own.scv > 0.9 * law.scv for own in heavy)
        warn_of_heavy_tail(law, draws, "the means", "the variances" * variances, "use more runs", name, True)


def warn_of_few_runs(runs: int) -> None:
    """A day's waits are skewed, so that the average of a few days is far from normal."""
    if runs < _FEWEST_RUNS:
        checks.warn(
            f"runs={runs} makes the intervals too narrow, as waits are skewed; use at least {_FEWEST_RUNS}"
        )
