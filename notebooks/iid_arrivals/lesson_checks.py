"""The checks of lesson 7. The right answers are sealed, so reading this spoils nothing."""

from typing import Any

import numpy as np

from qlib.distributions import Exponential, Histogram
from qlib.iid_arrivals import IIDArrivalQueue, solve
from qlib.workbook import Exercises, Sealed


def profile(shares: Any) -> str | None:
    shares = Exercises.numbers(shares)
    if len(shares) != 4 or min(shares) < 0 or abs(sum(shares) - 1) > 0.01:
        return "Give a list of four shares that add up to 1."
    office = IIDArrivalQueue(20, Histogram([0, 30, 60, 90, 120], shares), Exponential(5))
    minutes = np.arange(10, 121, 10)
    waits = solve(office, minutes, tolerance=0.01).mean_workload
    return (
        None if waits.max() <= 12 else f"At minute {minutes[waits.argmax()]} the wait is {waits.max():.1f}."
    )


check = Exercises(
    {
        1: {
            "crowd_variance": Sealed("9c84d573", "The number is binomial. What are its two parameters?"),
            "stream_variance": Sealed("92b831a6", "Lesson 1 gives the variance of a Poisson number."),
        },
        2: {
            "worst_time": Sealed("275c0c47", "Find where the chance of a busy server is highest."),
            "highest": Sealed(
                "e663039e",
                "Put that time in the formula.",
                mistakes={0.25: "That is the chance of a busy server. How much work is then left?"},
            ),
        },
        3: {
            "nobody": Sealed("673870ce", "The clock races against three customers at once."),
            "everybody": Sealed(
                "aecbbac2",
                "Multiply the chances of three races in a row.",
                mistakes={0.03704: "There is one clock for all three, so their races are not independent."},
            ),
        },
        4: {
            "idle": Sealed(
                "0c93b936 0c93b936", "Solve at minute 120, with fixed services that add up to 100 minutes."
            ),
            "work_left": Sealed("372bb5d1 58b6f9e4", "Take the mean workload at minute 120."),
        },
        5: {"needed_speed": Sealed("71c68008", "Use required_speed at closing time.")},
        6: {"shares": profile},
        7: {
            "peaks": Sealed(
                "c6c0238e d7a9bfa7", "Take the largest mean_workload among the rows of each crowd."
            ),
            "fluid_peaks": Sealed(
                "55f7072d 5839211a",
                "Set the derivative of the fluid workload to 0, and put that time back in.",
            ),
        },
    }
)
