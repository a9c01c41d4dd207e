"""What every study shares: checked parameters, reading the input, and a report to hand on."""

import os
import re
import textwrap
import traceback
import warnings
from collections.abc import Callable, Collection, MutableMapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from IPython import get_ipython
from IPython.display import HTML, display
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from qlib import __version__
from qlib.common import environment
from qlib.distributions import Empirical, Law, Lognormal
from qlib.workbook.notebook.arrivals import Arrivals
from qlib.workbook.notebook.handout import Handout, Picture, Table, heading
from qlib.workbook.notebook.inputs import Family, Record
from qlib.workbook.notebook.kinds import ClassTargets, Kinds
from qlib.workbook.notebook.parameterised import ParameterisedReport, download_link
from qlib.workbook.notebook.phrases import counted, percent
from qlib.workbook.running.files import write_atomically

_SCV = "The SCV is the variance over the squared mean: 0 for a fixed time, and 1 for an exponential one."


class Study(ParameterisedReport):
    """The outputs of a study, which end in a page and a spreadsheet. Make it right after the parameters.

    It applies the figure style, and checks and converts the parameters in `namespace`, which is
    ``globals()``, as ``qlib run`` does. `name` is like ``"priority/study"``, and `title` heads the report.
    Notes, warnings, and the tables and figures that are shown all go into the report.
    """

    _for_spreadsheets = True

    given: set[str]
    """The parameters that the user set. The others hold the example's values, which may not suit."""

    def __init__(self, name: str, namespace: MutableMapping[str, Any], title: str) -> None:
        _shorten_refusals()
        super().__init__(name, namespace)
        self._values = {own: namespace[own] for own in self._declared}
        self._interactive = self._folder is None and not any(
            source.startswith("# Parameters\n") for source in namespace.get("In", [])
        )
        self._handout = Handout(title, footer=f"{_SCV} Made by the notebook {name} of qlib {__version__}.")
        _listen(self._handout.warnings)
        self._inputs = Kinds(name, self._values, self.given, self.note, self.warn)

    def read(self, reader: Callable[..., Any], **arguments: Any) -> Any:
        """Call a reader of `qlib.data` on the parameter ``file``, with the parameters that it takes by name.

        `arguments` come on top of those.
        """
        found = self._inputs.read(reader, **arguments)
        if getattr(found, "attrs", {}).get("count_minutes") == 1440:
            self.warn("The file has no times of day, so each day's total is spread over 24 hours.")
        return found

    def arrivals(self, hours: tuple[int, int] = (480, 1080), example_scv: float = 0.0) -> Arrivals:
        """The day of arrivals that the parameters describe, with notes on what was read and left out.

        It comes from the ``file``, or else from ``arrivals_per_hour``. The day runs from ``opens`` to
        ``closes``: by default over the file's arrivals, or without a file over `hours`, in minutes after
        midnight. A study may also have ``periodic``, ``volume_scv``, ``last_days`` and ``holdout``.
        `example_scv` is the ``volume_scv`` of the example's own arrivals.
        """
        return self._inputs.arrivals(hours, example_scv)

    def day_length(self) -> float | None:
        """The minutes from ``opens`` to ``closes``, or None without a closing time."""
        return self._inputs.day_length()

    def family(self) -> Family:
        """The family of laws that the parameter ``law`` names, as a function of the mean and the SCV."""
        return self._inputs.family()

    def service(self, family: Family = Lognormal, label: str = "Service", **arguments: Any) -> Law:
        """The law of service that the parameters describe, with a note of where it came from.

        With a ``file`` it is the durations of the ``served`` rows, read as by `read` with `arguments`. A file
        of arrivals (the study has a parameter ``time``) must name a ``column`` or a ``start`` for that.
        Otherwise it is ``family(mean, scv)``, except that an SCV of 0 is a fixed time and one of 1 is
        exponential. If the file has a ``count`` too, its durations are averages, and give the mean alone.
        """
        return self._inputs.service(family, label, arguments)

    def mix(self, family: Family) -> list[tuple[str, Law]]:
        """The kind and the law of each of the day's ``clients``, as ``mix`` lists them.

        The laws come from the file's column ``kind``, or from ``means``. Without kinds, all have `service`.
        """
        return self._inputs.mix(family)

    def classes(self, family: Family) -> dict[str, Law]:
        """The name and the law of each class in ``arrivals_per_hour``.

        The laws come from the file's column ``by``, from ``means`` and ``scvs``, or else from `service`.
        """
        return self._inputs.classes(family)

    def class_targets(self, names: Sequence[str]) -> ClassTargets:
        """``wait``, ``service_level`` and ``mean_wait`` for each class, with a note."""
        return self._inputs.class_targets(names)

    def patience(self, family: Family = Lognormal) -> Law | None:
        """The law of patience, with a note; None if nobody gives up.

        It is estimated from the file's ``wait_column``, or else is ``family(mean_patience, patience_scv)``.
        The parameter ``patience_law`` names the law to estimate, or another family.
        """
        return self._inputs.patience(family)

    def record(self, hours: tuple[float, float] | None = None) -> Record | None:
        """What the file's ``wait_column`` shows of past service, with a note; None without one.

        After `arrivals`, it covers the customers of the recorded days who came within the opening hours, or
        within `hours`, in minutes after midnight.
        """
        return self._inputs.record(hours)

    def compare_record(
        self, record: Record, service_level: float, abandonment: float, servers: str = "today's staffing"
    ) -> bool:
        """Show the model's prediction for `servers` beside the `record`, and say whether they agree.

        They agree if the service levels are within 5 points, and the shares who give up within 2 points or
        a quarter of the recorded one.
        """
        measures = ["served in time", "gave up"]
        rows = {
            "recorded": [record.service_level, record.abandonment],
            "predicted": [service_level, abandonment],
        }
        table = pd.DataFrame.from_dict(rows, "index", columns=measures).rename_axis("source")
        self.table("record", table, title="The model against the record", shares=measures)
        level, gave_up = table.diff().iloc[1].abs()
        agree = bool(level <= 0.05 and gave_up <= max(0.02, record.abandonment / 4))
        (self.note if agree else self.warn)(
            f"If {servers} was worked on those days, the model {'agrees' if agree else 'disagrees'} with the "
            f"record: it predicts {percent(service_level)} served in time and {percent(abandonment)} giving "
            f"up, where {percent(record.service_level)} and {percent(record.abandonment)} were recorded. "
            "Agreement means 5 points for the first, and 2 points or a quarter for the second."
            + " Check the staffing, the service times and the patience before you act."
            * (not agree)
        )
        return agree

    def weak_weekdays(self, levels: pd.DataFrame, subject: str, remedy: str) -> None:
        """Name each weekday that falls behind in `levels`, which is from `time_varying.weekday_levels`."""
        for name, own in levels[levels["falls behind"].eq(True)].to_dict("index").items():
            facts = (
                f"On {counted(own['days'], str(name))} of the file it delivers "
                f"{percent(own['delivered level'])}, and misses on {own['days that miss']:.0f} of them."
            )
            if own["may be chance"]:
                self.note(f"{subject} may be weak on {name}s. {facts} That may be chance. {remedy}")
            else:
                self.warn(f"{subject} misses its target on {name}s. {facts} {remedy}")

    def law(self, mean: float, scv: float, family: Family, label: str) -> Law:
        """``family(mean, scv)`` in minutes, with a note. An SCV of 0 is fixed, and 1 is exponential."""
        return self._inputs.law(mean, scv, family, label)

    def empirical(self, durations: Any, label: str = "Service") -> Empirical:
        """The law of `durations` in minutes, with a note, and a warning if one of them rules the variance."""
        return self._inputs.empirical(durations, label)

    def ignored(self, *names: str, because: str) -> None:
        """Warn that these parameters have no effect, if the user set any. `because` is a clause."""
        self._inputs.ignored(*names, because=because)

    def note(self, sentence: str) -> None:
        """Say what was read or assumed."""
        if sentence not in self._handout.notes:
            self._handout.notes.append(sentence)
        self._show(sentence)

    def warn(self, sentence: str) -> None:
        """Say why the recommendation may not hold. The library's own warnings are gathered unasked."""
        if sentence not in self._handout.warnings:
            self._handout.warnings.append(sentence)
        self._show("WARNING: " + sentence)

    def _show(self, *paragraphs: str) -> None:
        """Print for a terminal or a log. JupyterLab would break the words of such lines, so it gets HTML."""
        text = "\n\n".join(map(_wrapped, paragraphs))
        if self._interactive and get_ipython():
            page = "".join(f'<p class="mathjax_ignore">{escape(own)}</p>' for own in paragraphs)
            display({"text/plain": text, "text/html": page}, raw=True)
        else:
            print(text)

    def check(self, what: str, predicted: float, simulated: float, half_width: float) -> bool:
        """Say in words whether a simulation confirms the prediction of `what`, and warn if it does not.

        They disagree if they differ by over 1.5 times the 95% `half_width`, which chance does about 3 times
        in 1,000, and also by over 1% of the simulated value.
        """
        agree = abs(predicted - simulated) <= max(1.5 * half_width, 0.01 * abs(simulated), 1e-9)
        margin = f" ± {half_width:,.2g}" if half_width else ""
        both = f"{predicted:,.4g} predicted, and {simulated:,.4g}{margin} simulated"
        if agree:
            beyond = abs(predicted - simulated) > max(half_width, 1e-9)
            gap = " The gap exceeds that margin, but is under 1% or may be chance." if beyond else ""
            self.note(f"A simulation confirms {what}, under the same assumptions: {both}.{gap}")
        else:
            self.warn(
                f"The prediction and the simulation disagree on {what}: {both}. Rely on the simulation, "
                "which takes the durations as they are."
            )
        return bool(agree)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        digits: int = 3,
        show: bool = True,
        title: str | None = None,
        shares: Collection[Any] = (),
    ) -> None:
        """As `Report.table`. A table that is shown, or has a `title`, goes into the report.

        The columns or rows named in `shares` are shown in percent. The CSV file keeps them as fractions.
        """
        super().table(name, table, digits, show=False)
        exhibit = Table(title or heading(name), table.copy(), digits, list(shares), 50 if show else 25)
        if show or title:
            self._handout.exhibits[f"table {name}"] = exhibit
        if show:
            display(exhibit.body().map(lambda cell: cell.text))

    def figure(self, name: str, figure: Figure, numbers: pd.DataFrame, caption: str) -> None:
        """As `Report.figure`, and the figure goes into the report."""
        if not _find_fonts(figure):
            self.note("No installed font has all the letters of your labels, so figures show some as boxes.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
            super().figure(name, figure, numbers, caption)

    def _pictured(self, name: str, png: bytes, caption: str) -> None:
        self._handout.exhibits[f"figure {name}"] = Picture(caption, png)

    def recommend(self, *paragraphs: str) -> None:
        """Give the recommendation: what to do, and what that achieves and costs against the usual rule."""
        self._handout.recommendation = [paragraph for paragraph in paragraphs if paragraph]
        self._show(*self._handout.recommendation)

    def save(self, folder: str | Path | None = None) -> None:
        """Write ``report.html`` and ``report.xlsx`` to `folder`, and among the outputs of ``qlib run``.

        In JupyterLab this also shows a link to download each.
        """
        handout = self._handout
        # The figure of the input is a check, so it follows the answers.
        if "figure input" in handout.exhibits:
            handout.exhibits["figure input"] = handout.exhibits.pop("figure input")
        if settings := [self._setting(name) for name in self._declared if name in self.given]:
            frame = pd.DataFrame(settings, columns=["parameter", "value", "meaning"])
            handout.exhibits["settings"] = Table("Parameters that were set", frame)
        files = {"report.html": handout.page().encode(errors="replace"), "report.xlsx": handout.spreadsheet()}
        by_runner = str(folder) == os.environ.get(environment.REPORT_FOLDER)
        for place in filter(None, [self._folder, None if by_runner else folder]):
            for name, content in files.items():
                write_atomically(Path(place, name).expanduser(), content)
        if folder and not by_runner:
            print(f"Saved report.html and report.xlsx in {folder}.")
        if self._interactive:
            links = [download_link(name, content) for name, content in files.items()]
            display(HTML(f"Download the page, {links[0]}, and the spreadsheet, {links[1]}."))

    def _setting(self, name: str) -> tuple[str, str, str]:
        parameter, value = self._declared[name], self._values[name]
        items = value if isinstance(value, list) else [value]
        text = ", ".join(f"{item:.10g}" if isinstance(item, float) else str(item) for item in items)
        # The reader of a report needs a file's name, and not the folders of its author.
        return name, Path(text).name if parameter.is_file else text, parameter.help


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 90, break_long_words=False, break_on_hyphens=False)


def _find_fonts(figure: Figure) -> bool:
    """Give each label an installed font that has its letters, and say whether all have one."""

    def covers(path: str, label: Text) -> bool:
        font = font_manager.get_font(path)
        return all(font.get_char_index(ord(letter)) for letter in re.sub(r"\s", "", label.get_text()))

    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    found = True
    for label in figure.findobj(Text):
        if not label.get_text().isascii() and not covers(
            font_manager.findfont(label.get_fontproperties()), label
        ):
            other = next((font.name for font in fonts if covers(font.fname, label)), None)
            label.set_fontfamily(other or label.get_fontfamily())
            found &= other is not None
    return found


def _shorten_refusals() -> None:
    """In a notebook, show qlib's refusal of an input as its message alone. ``%tb`` shows the traceback."""

    def show(shell: Any, kind: type, error: Exception, trace: Any, **options: Any) -> None:
        *_, (frame, _line) = traceback.walk_tb(trace)
        ours = frame.f_globals.get("__name__", "").partition(".")[0] in ("qlib", "__main__")
        shell.showtraceback((kind, error, trace), exception_only=ours)

    if shell := get_ipython():
        shell.set_custom_exc((ValueError, FileNotFoundError), show)


def _listen(heard: list[str]) -> None:
    """Add to `heard` each warning that the user is shown, until the next study begins."""
    show = getattr(warnings.showwarning, "passes_to", warnings.showwarning)

    def record(message: Warning | str, category: type[Warning], *others: Any, **keywords: Any) -> None:
        text = str(message).rstrip(".") + "."
        if issubclass(category, UserWarning) and text not in heard:
            heard.append(text)
        show(message, category, *others, **keywords)

    record.passes_to = show  # type: ignore[attr-defined]
    warnings.showwarning = record
