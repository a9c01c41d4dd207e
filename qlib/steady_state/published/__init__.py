"""The classical formulas, as plain functions. Their arguments may be arrays, which broadcast.

The offered `load` a, in erlangs, is the arrival rate times the mean service time, and c is the number of
`servers`. The other files here turn these formulas into all the measures of each family of queues.
"""

from qlib.steady_state.published.formulas import (
    ErlangA,
    erlang_a,
    erlang_b,
    erlang_c,
    kingman,
    pollaczek_khinchine,
)

__all__ = ["ErlangA", "erlang_a", "erlang_b", "erlang_c", "kingman", "pollaczek_khinchine"]
