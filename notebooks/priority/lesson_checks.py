"""The checks of lesson 6. The right answers are sealed, so reading this spoils nothing."""

from qlib.workbook import Exercises, Sealed

check = Exercises(
    {
        1: {
            "mean_waits": Sealed(
                "3c7396d6 f613e6a5 69d21ccb",
                "Divide r by (1 - the load above) and by (1 - that load - its own).",
            )
        },
        2: {
            "others": Sealed("c61d18d0", "The mean over all customers stays. Write the 45 minutes in hours.")
        },
        3: {
            "busy_mean": Sealed("5b64ed05", "Collect the terms in s."),
            "busy_second_moment": Sealed(
                "9648f81d",
                "Collect the terms in s², and use the mean that you found.",
                mistakes={1.953: "The coefficient of s² is half the second moment."},
            ),
        },
        4: {
            "mean_waits": Sealed("0791a9ba e503ebf8", "The first rate is that of the premium class."),
            "overall": Sealed(
                "890e1893",
                "Average over customers.",
                mistakes={11.1: "Weigh each class by its share of the calls."},
            ),
        },
        5: {
            "williams": Sealed(
                "6858ec2a", "Use the first entry of mean_wait, and keep the mean repair at 2.4 hours."
            ),
            "ava1": Sealed("82475c78", "Divide the approximation by the exact value."),
        },
        6: {
            "engineers": Sealed("a19a1584", "Give staff both targets, each for its own class.", tolerance=0),
            "four_can_do": Sealed(
                "da4a4a85",
                "What is the mean wait over all customers with four engineers?",
                choices=["yes", "no"],
            ),
        },
        7: {
            "largest_share": Sealed(
                "0f9eee75", "Keep the total rate fixed while you change the share.", 0.02
            ),
            "standard_wait": Sealed("b25181a8", "Take the second class's mean wait at that share.", 0.02),
        },
        8: {
            "closest": Sealed(
                "339cf145",
                "Compare the three errors in the rows of class 1.",
                choices=["AVA1", "AVA2", "Williams"],
            ),
            "ratios": Sealed(
                "72d37196 c9ff93a6",
                "Divide the column Williams by the column value, in the rows with 8 servers.",
            ),
        },
    }
)
