"""The spellings of one cell: blanks, numbers, durations, clock times and dates."""

import datetime
import decimal
import numbers
import re
import unicodedata
from functools import cache, lru_cache
from typing import Any, NamedTuple

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "excel": 86400.0}
"""Per unit; spreadsheets count dates and times in days."""

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "nan", "nat", "null", "none", "-", "--", "–", "—", "\\n"}
_UNITS = {"ms": "ms|msecs?", "s": "s|secs?|seconds?", "min": "m|mins?|minutes?", "h": "h|hrs?|hours?"}
_MONTHS = "january february march april may june july august september october november december"
_LANGUAGES = "cs da de de_AT el es fi fr hu it nb nl pl pt ro ru sv tr uk"
_NUMBER = re.compile(
    r"[-+]?(?:\d{1,3}(?:([.,' ])\d{3})(?:\1\d{3})*(?:[.,]\d*)?|\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
)
_SPAN = re.compile(
    r"(?:(\d+)(?: ?(?:d|days?),? ?|\.(?=.*:.*:)))?(\d+):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?"
)
_WORDED = re.compile(
    r"(?:p(?=\d+d|t))?(?:(\d+(?:[.,]\d{1,2})?) ?(?:d|days?),? ?)?t?"
    + "".join(rf"(?:(\d+(?:[.,]\d{{1,2}})?) ?(?:{_UNITS[unit]})[.,]? ?)?" for unit in ("h", "min", "s"))
)
# These patterns take any digit wherever they take one, so cells that differ only in digits match alike.
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"|(?= ?[ap]\.? ?m)) ?(?:(?P<half>[ap])\.? ?m\.?|h|uhr)?"
)
_DATE = r"(?P<date>.*?\d(?: [гр])?\.?|.*?[^\W\d]{3})(?:t|,? (?:(?:at|@|-|um|à|às|a las|alle|om|kl\.?) )?)"
_ZONE = r" ?(?P<zone>z|utc|msk|mes?z|[a-z]{2,3}t|(?:utc|gmt)?[-+]\d\d?:?(?:\d\d)?)?(?: ?[(\[]\D+[)\]])?"
_STAMP = re.compile(f"(?:{_DATE})?{_CLOCK}{_ZONE}")
_COMPACT = re.compile(
    r"(?P<date>\d{8})[t _-]?(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:(?P<second>\d\d)(?:\.(?P<fraction>\d+))?)?)?"
    rf"(?P<half>){_ZONE}"
)
_RANGE = re.compile(
    r"(?P<start>\d\d?(?::\d\d)?(?: ?[ap]m)?|.*\d:\d\d(?: ?[ap]m)?(?= |–)) ?(?:-|–|to)"
    r" ?(?P<end>\d\d?(?::\d\d|(?= ?[ap]m))(?::\d\d)?(?: ?[ap]m)?)"
)
_LONGEST_STAMP = 100


def text(cell: str) -> str:
    """Lower case, with plain spaces, minus signs and apostrophes, and without a spreadsheet's text guard."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(
            {0x2212: "-", 0x2019: "'", 0x200B: None, 0x200E: None}
        )
    cell = " ".join(cell.lower().split()).rstrip("\0 ").removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_blank(cell: Any) -> bool:
    return text(cell) in _BLANKS if isinstance(cell, str) else cell is None or cell != cell


def is_number(cell: Any) -> bool:
    """Whether the cell holds a number as such, and not as text."""
    return isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool)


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
    if found := re.fullmatch(r":([0-5]\d)", plain):  # as telephone systems write seconds
        return {"": float(found[1]), "h": 60 * float(found[1])}
    if (found := _WORDED.fullmatch(plain)) and any(found.groups()):
        days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.groups())
        return {"": 86400 * days + 3600 * hours + 60 * minutes + seconds}
    return {}


class Stamp(NamedTuple):
    """A point in time; the date, the clock or the zone may be absent."""

    date: str | None
    """Text for `days`."""
    seconds: float | None
    zone: str | None = None


def layout(plain: str) -> re.Match[str] | None:
    """Where the parts of a clock time stand, with its date and zone, whether or not the digits make sense."""
    if len(plain) > _LONGEST_STAMP or _range(plain):
        return None
    return _STAMP.fullmatch(plain) or _COMPACT.fullmatch(plain)


def _range(plain: str) -> re.Match[str] | None:
    found = _RANGE.fullmatch(plain) if len(plain) <= _LONGEST_STAMP else None
    # After a date, "09:00 -05:00" is a time and its zone.
    return None if found and re.search(r"[ t].*\d(?: ?[ap]m)? -\d\d:\d\d$", plain) else found


def clock_seconds(hour: Any, minute: Any, second: Any, half: str | None) -> tuple[Any, Any]:
    """Seconds after midnight, and whether a clock can show that; for numbers or for arrays."""
    seconds = 3600 * (hour % 12 + 12 * (half == "p") if half else hour) + 60 * minute + second
    return seconds, (hour <= (12 if half else 24)) & (minute < 60) & (second < 60) & (seconds <= 86400)


def stamp(plain: str) -> Stamp | None:
    """A date, a clock time or both. A range of clock times counts as its start."""
    if found := _range(plain):
        start, end = stamp(found["start"] + ":00" * found["start"].isdigit()), stamp(found["end"])
        if not (start and end) or start.seconds is None or end.seconds is None:
            return None
        if plain.endswith("m") and not found["start"].endswith("m"):  # 1:00 - 2:00 PM starts at 13:00
            return start._replace(seconds=(end.seconds - (end.seconds - start.seconds) % 43200) % 86400)
        return start
    if not (found := layout(plain)):
        return Stamp(plain, None) if len(plain) <= _LONGEST_STAMP and days(plain) else None
    second = float(f"{found['second'] or 0}.{found['fraction'] or 0}")
    seconds, real = clock_seconds(int(found["hour"]), int(found["minute"] or 0), second, found["half"])
    if not real or (found["date"] and not days(found["date"])):
        return None
    return Stamp(found["date"], seconds, found["zone"])


def _unaccented(word: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKD", word.lower()) if letter.isalpha())


@cache
def _foreign_months() -> set[tuple[str, int]]:
    from babel.dates import get_month_names

    return {("mrz", 3), ("maerz", 3)} | {
        (_unaccented(name), number)
        for language in _LANGUAGES.split()
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in get_month_names(width, context, language).items()
    }


@cache
def _weekdays() -> dict[str, int]:
    from babel.dates import get_day_names

    names = {"tues": 1, "weds": 2, "thur": 3, "thurs": 3}
    for language in ["en", "de", *_LANGUAGES.split()]:  # where two share a short name, the first keeps it
        for width in ("wide", "abbreviated", "short"):
            for number, name in get_day_names(width, "format", language).items():
                names.setdefault(_unaccented(name), number)
    return names


def weekday(word: str) -> int | None:
    """The number of the weekday that `word` names, in full or in short; Monday is 0."""
    return _weekdays().get(_unaccented(word))


@lru_cache(maxsize=1 << 10)
def _month(word: str) -> int:
    """The month's number, from digits or from its name or the start of it; 0 if no one month fits."""
    if word.isdecimal():
        return int(word)
    fitting = {number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(word)}
    if not fitting:
        word = _unaccented(word)
        fitting = {number for name, number in _foreign_months() if name == word} or {
            number for name, number in _foreign_months() if name.startswith(word)
        }
    return fitting.pop() if len(fitting) == 1 else 0


@lru_cache(maxsize=1 << 14)
def days(plain: str) -> dict[str, int]:
    """The date's ordinal under each of the orders "ymd", "dmy" and "mdy" that gives a real date."""
    plain = re.sub(r"(?<=\d)(st|nd|rd|th|er|o)\b| de(?= )| [гр]\.?$", "", plain)
    if len(re.findall(r"[^\W\d]+|\d+", plain)) > 3 or re.fullmatch(r"\w+ \d{8}", plain):
        plain = re.sub(r"^[^\W\d]+(-feira)?\.?,? ", "", plain)  # the day of the week
    candidates: dict[str, tuple[str, ...]]
    if re.fullmatch(r"\d{6}|\d{8}", plain):
        first, last = (plain[:-4], plain[-4:-2], plain[-2:]), (plain[:2], plain[2:4], plain[4:])
        candidates = {"ymd": first, "dmy": last, "mdy": last}
    elif found := re.fullmatch(
        r"(\d{1,4}|[^\W\d]{3,12})\.?[-/. ] ?(\d\d?|[^\W\d]{3,12})[.,]?[-/., ] ?(\d{1,4})\.?", plain
    ) or re.fullmatch(r"(\d\d?)([a-z]{3})(\d{2,4})", plain):
        candidates = dict.fromkeys(("ymd", "dmy", "mdy"), found.groups())
    else:
        return {}
    readings = {}
    for order, parts in candidates.items():
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        try:
            full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
            if len(year) in (2, 4) and 1899 <= full_year <= 2200:
                readings[order] = datetime.date(full_year, _month(month), int(day)).toordinal()
        except ValueError:
            continue
    if readings and (re.search(r"[^\W\d]", plain) or re.match(r"\d{4}\D", plain)):
        # A month's name or a leading year settles it, whatever order the other cells have.
        return dict.fromkeys(candidates, readings.get("dmy") or next(iter(readings.values())))
    return readings
