"""The shifts to choose from, made by a few rules or taken from a planner's table. Times are in minutes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qlib.common import checks
from qlib.time_varying.decisions.shifts import Shift
from qlib.time_varying.decisions.weekdays import WEEKDAYS

if TYPE_CHECKING:
    import pandas as pd

DAY = 1440
LONGEST_WITHOUT_BREAK = 360


def shifts_from_rules(
    length: int,
    interval: int,
    shift_hours: Sequence[float],
    break_minutes: float = 30,
    break_after: Sequence[float] = (3.5, 4, 4.5),
    *,
    start_every: int | None = None,
    max_people: int | None = None,
    periodic: bool = False,
) -> list[Shift]:
    """Every shift that the rules allow in a day of `length` minutes, with times counted from the opening.

    Staffing changes only every `interval` minutes. A rule that does not fit that grid is rounded in the
    worker's favour, with a warning: to a shorter shift, or to a longer or earlier break.

    Parameters
    ----------
    shift_hours
        The lengths of a shift, its break included.
    break_minutes, break_after
        The unpaid break in a shift of over 6 hours, and the hours into the shift at which it may start.
    start_every
        The minutes between possible starts; by default `interval`. A shift may always end at closing.
    periodic
        Whether the day repeats, so that a shift may run into the next.

    Examples
    --------
    >>> [(shift.start, shift.end, shift.breaks) for shift in shifts_from_rules(540, 30, [8.5], 30, [4])]
    [(0.0, 510.0, ((240.0, 270.0),)), (30.0, 540.0, ((270.0, 300.0),))]
    """
    length, interval = checks.integer("length", length, 1), checks.integer("interval", interval, 1)
    changes: list[str] = []

    def on_grid(what: str, minutes: float, up: bool = False) -> int:
        count = math.ceil(minutes / interval - 1e-9) if up else max(math.floor(minutes / interval + 1e-9), 1)
        if abs(count * interval - minutes) > 1e-6:
            changes.append(f"{what} {minutes:g} minutes becomes {count * interval}")
        return count * interval

    asked = 60 * checks.vector("shift_hours", shift_hours, 1 / 60)
    if asked.max() > length:
        message = (
            f"A shift of {asked.max() / 60:g} hours is cut to the opening hours, which are {length / 60:g}"
        )
        checks.warn(message, UserWarning)
    spans = sorted({on_grid("a shift of", min(own, length)) for own in asked}, reverse=True)
    every = interval if start_every is None else checks.integer("start_every", start_every, 1)
    step, shifts = on_grid("a gap between starts of", every, up=True), []
    for span in spans:
        breaks: list[list[tuple[int, int]]] = [[]]
        if checks.number("break_minutes", break_minutes) and span > LONGEST_WITHOUT_BREAK:
            pause, after = (
                on_grid("a break of", break_minutes, up=True),
                checks.vector("break_after", break_after),
            )
            kept = [own for own in after if abs(math.remainder(60 * own, interval)) < 1e-6] or list(after)
            changes += [f"no break starts after {own:g} hours" for own in after if own not in kept]
            offsets = sorted({on_grid("a break after", 60 * own) for own in kept})
            if offsets[-1] + pause > span:
                raise ValueError(
                    f"a break after {offsets[-1] / 60:g} hours does not fit in a shift of {span / 60:g}; "
                    "lower break_after"
                )
            breaks = [[(offset, offset + pause)] for offset in offsets]
        starts = (
            range(0, length, step) if periodic else sorted({*range(0, length - span, step), length - span})
        )
        shifts += [
            Shift(0, span, own, max_people=max_people)._moved(start) for start in starts for own in breaks
        ]
    if changes:
        given = [*asked, break_minutes, every, *(60 * own for own in break_after)]
        checks.warn(
            f"Staffing changes only every {interval} minutes, so the rules for shifts were rounded: "
            f"{'; '.join(dict.fromkeys(changes))}. To keep them as given, set interval to "
            f"{math.gcd(interval, *map(round, given))}",
            UserWarning,
        )
    return shifts


def shifts_from_table(
    table: pd.DataFrame,
    opens: int,
    length: int,
    interval: int,
    *,
    max_people: int | None = None,
    periodic: bool = False,
) -> dict[str, list[Shift]]:
    """For each weekday, the shifts that `table` offers on it, with times counted from the opening.

    `table` is as from `qlib.data.read_shifts`. The day starts `opens` minutes after midnight and lasts
    `length` minutes, and staffing changes every `interval`. `max_people` holds for the rows that have no
    limit.
    """
    week: dict[str, list[Shift]] = {name: [] for name in WEEKDAYS}
    for number, row in table.to_dict("index").items():
        name = f"the shift in row {number}, from {clock(row['start'])} to {clock(row['end'])},"
        times = [row["start"], row["end"], *(time for pair in row["breaks"] for time in pair)]
        if off := [time for time in times if (time - opens) % interval]:
            finer = math.gcd(interval, *(round(time - opens) for time in times))
            raise ValueError(
                f"{name} holds {clock(off[0])}, but staffing changes only every {interval} minutes; set "
                f"interval to {finer}"
            )
        cost = None if math.isnan(row["cost"]) else row["cost"]
        most = max_people if math.isnan(row["max_people"]) else row["max_people"]
        shift = Shift(times[0], times[1], row["breaks"], cost, min_people=row["min_people"], max_people=most)
        # A shift that starts before the opening time belongs to the day that opened on the eve.
        eve = int(shift.start < opens)
        shift = shift._moved(eve * DAY - opens)
        if shift.end > length and not (periodic and length == DAY):
            raise ValueError(
                f"{name} passes the opening hours, {clock(opens)} to {clock(opens + length)}; set opens and "
                "closes, or periodic if the service never closes"
            )
        for day in row["days"]:
            week[WEEKDAYS[day - eve]].append(shift)
    return week


def clock(time: float) -> str:
    """The clock time at `time` minutes after any midnight."""
    return "{:02d}:{:02d}".format(*divmod(round(time) % DAY, 60))
