"""A planner's totals by simulation, on days that are drawn from the model."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qlib.common import checks, progress
from qlib.common.checks import Array
from qlib.time_varying.model import MEASURES, TimeVaryingQueue
from qlib.time_varying.model.summary import Totals
from qlib.time_varying.simulation import sample

CUSTOMERS = 6_000_000
"""A simulation whose length the user did not choose takes about this many customers."""
_KEPT_CUSTOMERS = 12_000_000
"""A sample up to this size stays in memory, at 24 bytes a customer; a larger one is drawn again."""


class Days:
    """Simulated days that stay the same whatever the roster, so that a difference is the roster's doing."""

    def __init__(
        self, queue: TimeVaryingQueue, periodic: bool, runs: int | None, seed: Any, caution: int = 1
    ) -> None:
        daily = sample.daily_customers(queue) + 10 * len(queue.servers)
        runs = int(np.clip(CUSTOMERS / daily, 48, 20_000)) if runs is None else runs
        self.queue, self.periodic, self.runs = queue, periodic, checks.integer("runs", runs, 2)
        self.seed, self.caution = int(checks.generator(seed).integers(2**63)), caution
        self._kept: list[sample.Batch] = []

    def keep(self) -> None:
        """Draw the days once for all rosters, if memory allows."""
        size = 0
        for batch in self._batches():
            size += len(batch.customers[0])
            if size > _KEPT_CUSTOMERS:
                self._kept = []
                return
            self._kept = [*self._kept, batch]

    def run(self, queue: TimeVaryingQueue, wait: float, times: Array) -> tuple[Totals, Array]:
        """The totals under the roster of `queue`, and P(virtual wait <= `wait`) as [batch, sorted time]."""
        service = sample.Service(queue, self.periodic, times, np.array([wait]), wait=wait)
        rng, records = np.random.default_rng([self.seed, 1]), []
        days: list[int] = []
        with progress.task("Simulating") as say:
            for batch in self._batches():
                say(f"{sum(days):,} of {self.runs:,} days")
                days.append(batch.days)
                records.append(service.run(batch, rng))
        totals = Totals("simulation", np.concatenate([one.totals for one in records]), np.array(days, float))
        return totals, np.array([one.sums[:, len(MEASURES)] for one in records]) / totals.days[:, None]

    def _batches(self) -> Iterable[sample.Batch]:
        # Volumes are stratified within a batch, which therefore should not be small.
        least = int(np.clip(self.runs // 16, 12, 50))
        rng = np.random.default_rng(self.seed)
        return self._kept or sample.batches(self.queue, self.runs, least, self.periodic, rng, self.caution)
