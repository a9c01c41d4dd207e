"""The paper's methods: its embedded Markov chain, its patterns of durations, and its fluid approximation.

The chain follows the number R[m] that customer m finds on arrival. `equations` has it in the paper's symbols.
`embedded_chain` and `transitions` are the same recursion as `solve` runs it, where `exact` supplies our ways
to cross a gap, and services with several phases. `measures` turns the waits into those of the whole queue.
`patterns` is Tables 1-3, and `fluid` is Section 6. `two_moment` is the method of another paper.

All times and rates are in the caller's unit.
"""

from qlib.finite_arrivals.published.equations import found_probabilities, mean_waits, transition_probability
from qlib.finite_arrivals.published.fluid import fluid_departures, fluid_time_in_system
from qlib.finite_arrivals.published.patterns import pattern

__all__ = [
    "fluid_departures",
    "fluid_time_in_system",
    "found_probabilities",
    "mean_waits",
    "pattern",
    "transition_probability",
]
