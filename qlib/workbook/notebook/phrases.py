"""Numbers and lists as a manager would write them in a sentence."""

from collections.abc import Iterable


def counted(number: float, one: str, many: str | None = None) -> str:
    """`number` with its noun, whose plural is `many`, or by default ends in s.

    >>> counted(1, "shift"), counted(1200, "person", "people")
    ('1 shift', '1,200 people')
    """
    text = f"{number:,.1f}".removesuffix(".0")
    return f"{text} {one if text == '1' else many or one + 's'}"


def percent(share: float, half_width: float | None = None) -> str:
    """A share in percent, with its 95% `half_width` if that is given. Rounding never makes it all or none.

    >>> percent(0.8333), percent(0.99997), percent(0.8333, 0.012)
    ('83.3%', 'over 99.99%', '83.3% (± 1.2 points)')
    >>> percent(0.6, 0.97)
    '60.0% (from too few days to give a margin)'
    """
    rest = min(share, 1 - share)
    text = f"{share:.2%}" if 1e-12 < rest < 0.005 else f"{share:.1%}"
    if 1e-12 < rest < 0.0001:
        text = "over 99.99%" if share > 0.5 else "under 0.01%"
    if not half_width:
        return text
    if not half_width < 0.25:
        return f"{text} (from too few days to give a margin)"
    return f"{text} (± {max(100 * half_width, 0.1):.1f} points)"


def listed(items: Iterable[str], word: str = "and") -> str:
    """The items in a row, with `word` before the last.

    >>> listed(["a", "b", "c"])
    'a, b and c'
    """
    *others, last = list(items) or [""]
    return f"{', '.join(others)} {word} {last}" if others else last
