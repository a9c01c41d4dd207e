"""The checks of lesson 5. The right answers are sealed, so reading this spoils nothing."""

from typing import Any

import numpy as np

from qlib.distributions import Exponential
from qlib.time_varying import TimeVaryingQueue, lowest_service_level
from qlib.workbook import Exercises, Sealed, clock

_FEWEST = Sealed("65cebb6f", "That meets the target, but fewer doctors can do it.", tolerance=0)


def shifts(starts: Any) -> str | None:
    starts = Exercises.numbers(starts)
    if len(starts) != 5 or any(count < 0 or count % 1 for count in starts):
        return "Give a list of five whole numbers, one for each start."
    rates, roster = np.array([6, 6, 14, 14, 6, 6, 6, 6]) / 60, np.convolve(starts, [1, 1, 1, 1])
    levels = lowest_service_level(TimeVaryingQueue(480, rates, roster, Exponential(30)), 10)
    if levels.min() < 0.8:
        return f"The level falls to {levels.min():.3f} in the hour from {clock(480 + 60 * levels.argmin())}."
    return None if _FEWEST(sum(starts)) is None else _FEWEST.advice


check = Exercises(
    {
        1: {"filled_after": Sealed("18468b5f", "Find when the distance to the final level is down to 5%.")},
        2: {
            "waiting": Sealed(
                "2bf9593c",
                "Use the formula for m(t), with the patience in the place of the visit.",
                mistakes={4: "That is the final level, which an hour does not reach."},
            ),
            "gave_up": Sealed("ae709941", "Everybody who came is either waiting or gone."),
        },
        3: {
            "chance": Sealed("dd70d172", "Put κ and the SCV in the formula for β."),
            "second_mean": Sealed(
                "e42995c1",
                "The two phases together must give the mean of 40.",
                mistakes={2: "That is in means. Turn it into minutes."},
            ),
        },
        4: {
            "call_centre": Sealed("36446174", "Scale the rates, the service and the wait.", tolerance=0.15),
            "in_the_clinic": Sealed(
                "88eaf873", "Count the minutes under 0.8 on Erlang C's roster.", tolerance=0.03
            ),
        },
        5: {
            "error_ratio": Sealed(
                "c3a6a888", "Subtract the exact value from each, and divide.", tolerance=0.08
            ),
            "improved": Sealed(
                "f613e6a5 8c97baa4",
                "If the results are truth + 2d and truth + d, it should return the truth.",
                probe=lambda improved: [improved(3.0, 2.5), improved(1.0, 1.4)],
            ),
        },
        6: {
            "if_exponential": Sealed("f41997f4", "Take the least of the eight hours' lowest levels."),
            "if_fixed": Sealed("df5ac1f9", "Change only the law of patience."),
        },
        7: {"starts": shifts},
        8: {
            "errors": Sealed(
                "cb022e86 122a3b9f",
                "Take mean_queue_error in the two rows with a step of 1, for the reading text.",
            ),
            "steps_per_service": Sealed(
                "d851696b",
                "Which row has an error near 5%? Divide its mean service by its step.",
                tolerance=0.12,
            ),
        },
    }
)
