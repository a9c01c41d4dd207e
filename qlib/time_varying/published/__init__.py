"""The equations of G-RAND (Creemers, Defraeye and Van Nieuwenhuyse), under the paper's numbers.

G-RAND replaces each duration by a chain of exponential phases, and moves the resulting Markov chain on in
steps of a fixed length. These functions give the phases, the probabilities within one step, and the paper's
test bed. ``solve(queue, times, "grand")`` puts them together.

>>> phase_completions(2, rate=1, step=0.1).round(4).tolist()
[0.8187, 0.1722, 0.0091]
"""

from qlib.time_varying.published.experiment import sine_profile, weighted_relative_error
from qlib.time_varying.published.one_step import (
    after_dismissal,
    arrival_counts,
    coxian_exits,
    phase_completions,
)
from qlib.time_varying.published.patience_phase import longest_waiting, longest_waiting_group
from qlib.time_varying.published.phases import coxian_form, two_moment_fit

__all__ = [
    "after_dismissal",
    "arrival_counts",
    "coxian_exits",
    "coxian_form",
    "longest_waiting",
    "longest_waiting_group",
    "phase_completions",
    "sine_profile",
    "two_moment_fit",
    "weighted_relative_error",
]
