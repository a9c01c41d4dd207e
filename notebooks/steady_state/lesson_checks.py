"""The checks of lesson 1. The right answers are sealed, so reading this spoils nothing."""

from qlib.workbook import Exercises, Sealed

check = Exercises(
    {
        1: {
            "stay": Sealed("c61d18d0", "Solve Little's law for the time inside."),
            "transport": Sealed(
                "10989fad",
                "Take the patients who wait for transport as the inside.",
                mistakes={0.5: "That is in days, and hours are asked for."},
            ),
        },
        2: {
            "nobody": Sealed(
                "b8fd5ea7",
                "Use the chance of no arrival in a time t, with the rate per minute.",
                mistakes={0.01832: "That is for 15 minutes. Do the 10 that have passed matter?"},
            ),
            "finishes_first": Sealed("86d0409b", "This is a race. Write both rates in one unit."),
        },
        3: {
            "lost": Sealed(
                "ef1d2ff7",
                "Which state does a lost customer find? The probabilities must sum to 1.",
                mistakes={0.4324: "You left out a state: the chair for cutting counts too."},
            ),
            "wait": Sealed(
                "8b3fe271",
                "Find the mean number waiting, and then use Little's law.",
                mistakes={
                    15.09: "You divided by the rate of all arrivals, but some never enter.",
                    43.78: "That includes the cut itself.",
                },
            ),
        },
        4: {
            "faster": Sealed(
                "66012b72",
                "Work out the new utilisation first.",
                mistakes={10.8: "A shorter service lowers the utilisation too."},
            ),
            "steadier": Sealed("5f119f9b", "What is the SCV of a fixed time?"),
        },
        5: {
            "erlang_b": Sealed(
                "85ff962a f8cea7ef 9812e4c5",
                "Try it on one server, where the formula is short.",
                tolerance=1e-4,
                probe=lambda erlang_b: [erlang_b(1, 0.5), erlang_b(10, 7.0), erlang_b(1000, 950.0)],
            )
        },
        6: {
            "gives_up": Sealed(
                "6a2602eb",
                "Are the rate, the service and the patience all in minutes?",
                mistakes={0.16: "That would hold if the agents were never idle."},
            ),
            "agents": Sealed("40b2ddd4", "Give staff a target on abandonment alone.", tolerance=0),
        },
        7: {
            "separate": Sealed(
                "48c39c4c", "Staff each office by itself, with the wait in minutes.", tolerance=0
            ),
            "merged": Sealed("4918d4e0", "Add up the three arrival rates.", tolerance=0),
            "break_even": Sealed(
                "d5ef333f",
                "Keep the agents of the three offices, and find the mean that gives a level of 0.8.",
                mistakes={8.25: "At that mean the queue is unstable. The target fails well before."},
            ),
        },
        8: {
            "today": Sealed(
                "9b25a623",
                "Poisson gaps have an SCV of 1. Work out the utilisation first.",
                mistakes={54: "That is for exponential washes."},
            ),
            "predicted": Sealed("41239651", "Put the SCV of the booked gaps in the first factor."),
            "exact": Sealed(
                "cce6ba41",
                "Give SteadyQueue both Gamma laws, and the rate per minute.",
                mistakes={20.25: "That is Kingman's value. Use solve with its default method."},
            ),
        },
        9: {
            "crews": Sealed(
                "c72ae967", "Add both costs for each number of crews, with all times in hours.", tolerance=0
            ),
            "least_cost": Sealed(
                "8d963644",
                "Add the crews' cost and 200 times the mean number waiting.",
                mistakes={450: "Add the cost of the waiting lorries."},
            ),
            "managers_cost": Sealed(
                "b0d5204d",
                "A stable queue has more crews than its offered load.",
                mistakes={330: "Add the cost of the waiting lorries."},
            ),
        },
    }
)
