"""The checks of lesson 4. The right answers are sealed, so reading this spoils nothing."""

from typing import Any

from qlib.distributions import Deterministic, Exponential
from qlib.finite_arrivals import FiniteQueue, solve
from qlib.workbook import Exercises, Sealed


def morning(means: Any) -> str | None:
    means = Exercises.numbers(means)
    if len(means) != 39 or min(means) < 0:
        return "Give a list of 39 mean gaps, as numbers, none of them negative."
    if abs(sum(means) - 39) > 0.05:
        return f"They add up to {sum(means):.2f} minutes. Scale them to 39."
    gaps = [Exponential(mean) if mean else Deterministic(0) for mean in means]
    wait = solve(FiniteQueue(gaps, Exponential(1))).mean_wait
    return None if wait < 3.3 else f"The mean wait is {wait:.2f} minutes. Which gaps do the least good?"


check = Exercises(
    {
        1: {
            "mean_wait": Sealed(
                "ad576df5",
                "Average the waits of the forty passengers.",
                mistakes={20: "The first passenger waits for nobody.", 20.5: "That includes the check-in."},
            ),
            "makespan": Sealed("c8253860", "The desk is never idle. How much work is there?"),
        },
        2: {
            "finds": Sealed(
                "6994ea45 6994ea45 dd70d172 e663039e",
                "Start at the longest line: half stays there, and half moves one down.",
            ),
            "wait": Sealed("732aa61d", "Each person found costs a minute on average."),
        },
        3: {
            "last": Sealed("80d751f5", "The last passenger has 99 others ahead.", tolerance=0.005),
            "mean_wait": Sealed("53916545", "The waits rise in a straight line from 0.", tolerance=0.005),
        },
        4: {
            "desks": Sealed("a416ea84", "Use staff on the morning with increasing gaps.", tolerance=0),
            "with_one_fewer": Sealed("8d343762", "Solve with one desk fewer, and use wait_cdf."),
        },
        5: {
            "overloaded": Sealed("255e2c39", "Divide the exact mean wait of 400 passengers by that of 100."),
            "balanced": Sealed("02555cff", "Do the same at rate 1, with the exact method."),
        },
        6: {"mean_gaps": morning},
        7: {
            "best": Sealed(
                "0e09991f 657e13f3 8f5fb868",
                "Compare the column mean_wait within each load.",
                choices=["C", "D", "I", "DI", "ID"],
            ),
            "least_wait": Sealed(
                "78a85bc5", "Take the least mean_wait among the five rows with a load of 1."
            ),
        },
    }
)
