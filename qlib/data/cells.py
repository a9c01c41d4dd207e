"""The spellings of one cell: blanks, numbers, durations, clock times and dates."""

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "excel": 86400.0}
"""Per unit; spreadsheets count dates and times in days."""

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "nan", "nat", "null", "none", "-", "--", "–", "—", "\\n"}
_UNITS = {"s": "s|secs?|seconds?", "min": "m|mins?|minutes?", "h": "h|hrs?|hours?"}
_MONTHS = "january february march april may june july august september october november december"
_NUMBER = re.compile(
    r"[-+]?(?:\d{1,3}(?:([.,' ])\d{3})(?:\1\d{3})*(?:[.,]\d*)?|\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
)
_SPAN = re.compile(r"(?:(\d+) ?(?:d|days?),? ?)?(\d+):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?")
_WORDED = re.compile(
    "(?:pt)?"
    + "".join(rf"(?:(\d+(?:[.,]\d{{1,2}})?) ?(?:{_UNITS[unit]})\.? ?)?" for unit in ("h", "min", "s"))
)
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.? ?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|h|uhr)?"
)
_STAMP = re.compile(
    rf"(?:(?P<date>.*?\d\.?|.*?[a-z]{{3}})(?:t|,? (?:at )?))?{_CLOCK}"
    r" ?(?P<zone>z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?"
)
_RANGE = re.compile(r"(\d{1,2}:\d\d) ?(?:-|–|to) ?\d{1,2}:\d\d")


def text(cell: str) -> str:
    """Lower case, with plain spaces, minus signs and apostrophes, and without a spreadsheet's text guard."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(
            {0x2212: "-", 0x2019: "'", 0x200B: None, 0x200E: None}
        )
    cell = " ".join(cell.lower().split()).removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_blank(cell: Any) -> bool:
    return text(cell) in _BLANKS if isinstance(cell, str) else cell is None or cell != cell


def is_value(cell: Any) -> bool:
    """Whether the cell is a number, a duration or a point in time, and so not a name."""
    if not isinstance(cell, str):
        return cell is not None
    plain = text(cell)
    return bool(_NUMBER.fullmatch(plain) or span(plain) or stamp(plain))


def unit_of(word: str) -> str | None:
    """The key in `SECONDS` for a spelling of a unit."""
    return next((unit for unit, spellings in _UNITS.items() if re.fullmatch(spellings, word)), None)


def number(plain: str) -> dict[str, float]:
    """The number under each decimal mark that can be meant: 1,234 has two readings, and 12,5 one."""
    if plain.isascii() and plain.isdigit():
        return {".": float(plain), ",": float(plain)}
    if not _NUMBER.fullmatch(plain):
        return {}
    readings = {}
    for mark, other in (".,", ",."):
        whole, _, fraction = plain.partition(mark)
        grouped = re.fullmatch(rf"[-+]?(\d*(e[-+]?\d+)?|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)", whole)
        if grouped and not re.search("[.,' ]", fraction):
            readings[mark] = float(re.sub(f"[{other}' ]", "", plain).replace(",", "."))
    return readings


def span(plain: str) -> dict[str, float]:
    """Seconds in a duration such as 1:05:30 or 1h 5min, under the key "". For 1:05, under "h" and "min"."""
    if found := _SPAN.fullmatch(plain):
        days, first, second, third = (float((part or "0").replace(",", ".")) for part in found.groups())
        seconds = 86400 * days + 3600 * first + 60 * second + third
        return {"": seconds} if found[4] or found[1] else {"h": seconds, "min": seconds / 60}
    if (found := _WORDED.fullmatch(plain)) and any(found.groups()):
        hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.groups())
        return {"": 3600 * hours + 60 * minutes + seconds}
    return {}


class Stamp(NamedTuple):
    """A point in time; the date, the clock or the zone may be absent."""

    date: str | None
    """Text for `days`."""
    seconds: float | None
    offset: float | None = None


def stamp(plain: str) -> Stamp | None:
    """A date, a clock time or both. A range of clock times counts as its start."""
    if found := _RANGE.fullmatch(plain):
        plain = found[1]
    if not (found := _STAMP.fullmatch(plain)):
        return Stamp(plain, None) if days(plain) else None
    hour, zone = int(found["hour"]), found["zone"]
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p") if hour <= 12 else 99
    seconds = 3600 * hour + 60 * int(found["minute"] or 0) + float((found["second"] or "0").replace(",", "."))
    if seconds > 86400 or (found["date"] and not days(found["date"])):
        return None
    if zone and zone[0] in "-+":
        offset = 3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0)
        return Stamp(found["date"], seconds, offset if zone[0] == "+" else -offset)
    return Stamp(found["date"], seconds, 0 if zone else None)


@lru_cache(maxsize=1 << 14)
def days(plain: str) -> dict[str, int]:
    """The date's ordinal under each of the orders "ymd", "dmy" and "mdy" that gives a real date."""
    plain = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(st|nd|rd|th)\b", "", plain)
    candidates: dict[str, tuple[str, ...]]
    if re.fullmatch(r"\d{6}|\d{8}", plain):
        first, last = (plain[:-4], plain[-4:-2], plain[-2:]), (plain[:2], plain[2:4], plain[4:])
        candidates = {"ymd": first, "dmy": last, "mdy": last}
    elif found := re.fullmatch(
        r"(\d{1,4}|[a-z]{3,9})\.?[-/. ] ?(\d\d?|[a-z]{3,9})[.,]?[-/., ] ?(\d{1,4})\.?", plain
    ):
        candidates = dict.fromkeys(("ymd", "dmy", "mdy"), found.groups())
    else:
        return {}
    readings = {}
    for order, parts in candidates.items():
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        named = [index for index, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
        try:
            full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
            if len(year) in (2, 4) and 1899 <= full_year <= 2200:
                readings[order] = datetime.date(
                    full_year, named[0] if named else int(month), int(day)
                ).toordinal()
        except ValueError:
            continue
    if readings and (re.search("[a-z]", plain) or re.match(r"\d{4}\D", plain)):
        # A month's name or a leading year settles it, whatever order the other cells have.
        return dict.fromkeys(candidates, readings.get("dmy") or next(iter(readings.values())))
    return readings
