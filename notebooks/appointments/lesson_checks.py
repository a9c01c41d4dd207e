"""The checks of lesson 3. The right answers are sealed, so reading this spoils nothing."""

from typing import Any

from qlib.appointments import AppointmentQueue, solve
from qlib.distributions import Gamma
from qlib.workbook import Exercises, Sealed


def diary(gaps: Any) -> str | None:
    gaps = Exercises.numbers(gaps).round(9)
    if len(gaps) != 15 or any(gap < 0 or gap % 5 for gap in gaps):
        return "Give a list of 15 gaps, each a multiple of 5 minutes."
    if sum(gaps) > 255:
        return f"The last patient is booked after {sum(gaps):g} minutes, and 255 are allowed."
    waits = solve(AppointmentQueue(Gamma(15, 0.5), clients=16), gaps).waiting
    if waits.max() > 14.5:
        return f"Patient {waits.argmax() + 1} waits {waits.max():.2f} minutes on average."
    return None


check = Exercises(
    {
        1: {
            "waits": Sealed(
                "8aed642b b00a58a2 8aed642b 5f119f9b 1f962bfe",
                "Add the wait and the service, take off the gap, and stop at 0.",
            ),
            "idle": Sealed("1f962bfe", "The doctor is idle when a patient leaves before the next is due."),
        },
        2: {
            "gap": Sealed(
                "0b288989",
                "Solve F(x) = 1 - ω for x.",
                mistakes={3.347: "You solved F(x) = ω. Should cheap idle time make the gap short or long?"},
            ),
            "weight": Sealed("d3080666", "Put x = 15 in the same equation."),
        },
        3: {
            "r_2": Sealed(
                "c91c9a5c", "Find the mean wait first.", mistakes={5.518: "Add the client's own service."}
            ),
            "v_2": Sealed(
                "883adf8a",
                "Add the variances of the wait and of the service.",
                mistakes={390.5: "You used the wait's second moment, and not its variance."},
            ),
            "phases": Sealed("d84bdb34", "Find the least k for which 1 / k is at most the SCV.", tolerance=0),
        },
        4: {
            "ratios": Sealed(
                "5174d4e6 0e505e47", "Give the rule and the optimum the same idle_weight. The first gap is 0."
            ),
            "favours": Sealed(
                "6d5a217d", "Whose time is dear when the rule does well?", choices=["doctor", "patients"]
            ),
        },
        5: {
            "order": Sealed(
                "aecbbac2 cabaa799 a9cc8708 3c7396d6",
                "List the four SCVs. Who is hurt when the first runs over, and who when the last does?",
            ),
            "loss": Sealed("947d5904", "Use optimize, with the laws in the best order."),
        },
        6: {
            "promised": Sealed("02eb3279", "This is the loss of optimize with the method 'phase_type'."),
            "real": Sealed("fa050af4", "Solve exactly, with the approximation's gaps."),
            "least": Sealed("849c1f48", "This is the loss of optimize with its default method."),
        },
        7: {"gaps": diary},
        8: {
            "largest_scv": Sealed(
                "a9cc8708", "Compare the sizes of the two errors in each row, whatever their signs."
            ),
            "losses": Sealed(
                "4d7aef17 8b19d8f2 a887d085",
                "Take the three losses from the row with an SCV of 2, and not their errors.",
            ),
        },
    }
)
