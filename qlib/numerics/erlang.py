"""Erlang's delay formula."""

from typing import Any

import numpy as np
from scipy import special


def erlang_c(servers: Any, utilisation: Any) -> Any:
    """The delay probability of the M/M/c queue with this load per server; in logs, as c! overflows.

    >>> round(float(erlang_c(144, 143 / 144)), 6)
    0.901283
    """
    offered = servers * utilisation
    full = np.exp(special.xlogy(servers, offered) - offered - special.gammaln(servers + 1))
    return full / (full + (1 - utilisation) * special.gammaincc(servers, offered))
