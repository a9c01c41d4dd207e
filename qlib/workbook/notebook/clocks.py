"""Clock times for studies, which count in minutes after midnight."""

import re

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from qlib.common import checks
from qlib.data.cells import spelling

DAY = 1440


def minutes(time: str) -> float:
    """Minutes after midnight.

    >>> minutes("08:30"), minutes("1:00 PM")
    (510.0, 780.0)
    """
    found = re.fullmatch(r"(\d{1,2})(?:[:.]([0-5]\d))?(?::00)? ?(?:([ap])m)?", str(time).strip().lower())
    if found:
        seconds, real = spelling.clock_seconds(int(found[1]), int(found[2] or 0), 0, found[3])
        if real:
            return seconds / 60
    raise ValueError(f"{time!r} is not a clock time; write it like 08:30, on the 24-hour clock")


def day_length(opens: float, closes: float) -> float:
    """The minutes from `opens` to the next `closes`, with a warning if that may mean the afternoon."""
    length = (closes - opens) % DAY or DAY
    if 60 <= closes < opens < min(closes + DAY / 2, 13 * 60):
        checks.warn(
            f"closes is {clock(closes)}, which is taken as the next morning, {length / 60:g} hours after "
            f"the opening. If you mean {clock(closes + DAY / 2)}, write that",
            UserWarning,
        )
    return length


def clock(time: float) -> str:
    """The clock time at `time` minutes after midnight, to the nearest minute.

    >>> clock(510), clock(1500)
    ('08:30', '01:00 +1d')
    """
    days, rest = divmod(round(time), DAY)
    return f"{rest // 60:02d}:{rest % 60:02d}" + (f" {days:+d}d" if days else "")


def clock_axis(ax: Axes) -> None:
    """Label the x axis, drawn in minutes after midnight, with round clock times."""
    low, high = ax.get_xlim()
    steps = (1, 5, 15, 30, 60, 120, 180, 360, 720, DAY)
    step = next((step for step in steps if high - low <= 9 * step), DAY * ((high - low) // 10_000))
    ax.xaxis.set_major_locator(MultipleLocator(step))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda time, _: clock(time).replace(" ", "\n")))
    ax.set_xlabel("time of day")
