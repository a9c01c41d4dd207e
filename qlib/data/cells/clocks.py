"""Times of day in a small table that people type, where one cell's spelling settles another's."""

import re
from collections.abc import Callable, Collection

from qlib.data.cells import spelling

_BARE = re.compile(r"\d+([.,]\d+)?")
_WORDS = {"noon": "12 pm", "midnight": "12 am"}


def clock_reader(texts: Collection[str]) -> Callable[[str], float | None]:
    """A function from a plain text to minutes after midnight, or to None if it is no sure clock time.

    `texts` are all the table's times. They show whether its bare numbers are like 8, 8.30 or 830, or are a
    spreadsheet's fractions of a day. 8.50 alone is not read, since it may be half past eight.
    """
    numbers = [float(text.replace(",", ".")) for text in texts if _BARE.fullmatch(text)]
    hundredths = {round(100 * number) % 100 for number in numbers} - {0}
    # 540 and 1020 are more likely minutes after midnight than 5:40 and 10:20.
    counts_minutes = all(n % 15 == 0 for n in numbers) and any(n % 100 % 15 for n in numbers)

    def bare(text: str) -> float | None:
        number = float(text.replace(",", "."))
        if max(numbers) <= 1 and hundredths:
            return round(1440 * number)
        if max(numbers) > 24:
            hour, minute = divmod(number, 100)
            unsure = counts_minutes or number % 1 or (0 < number <= 24 and len(text) < 3)
        else:
            hour, minute = divmod(round(100 * number, 6), 100)
            unsure = minute and (hundredths <= {25, 50, 75} or minute % 5)
        return None if unsure or minute >= 60 or 60 * hour + minute > 1440 else 60 * hour + minute

    def read(text: str) -> float | None:
        if _BARE.fullmatch(text):
            return bare(text)
        text = re.sub(r"^(\d\d?)\.(\d\d)(?= ?[aphu])", r"\1:\2", _WORDS.get(text, text))
        stamp = spelling.stamp(text)
        seconds = stamp.seconds if stamp else spelling.span(text).get("")
        return None if seconds is None or seconds > 86400 else round(seconds) / 60

    return read
