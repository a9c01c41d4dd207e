"""The problem and its results."""

from qlib.time_varying.model.performance import MEASURES, Performance, per_length, per_wait
from qlib.time_varying.model.queue import (
    MAX_SERVERS,
    MIN_ARRIVAL_SCV,
    TIE,
    TimeVaryingQueue,
    Unsettled,
    epoch_means,
    equally_many_phases,
    volume_factors,
)
from qlib.time_varying.model.summary import Summary

__all__ = [
    "MAX_SERVERS",
    "MEASURES",
    "MIN_ARRIVAL_SCV",
    "TIE",
    "Performance",
    "Summary",
    "TimeVaryingQueue",
    "Unsettled",
    "epoch_means",
    "equally_many_phases",
    "per_length",
    "per_wait",
    "volume_factors",
]
