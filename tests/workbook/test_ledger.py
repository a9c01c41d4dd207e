import matplotlib.pyplot as plt
import pandas as pd
import pytest
import sympy as sp

from qlib.distributions import Exponential
from qlib.workbook import Ledger, Report, clock, equation, minutes
from qlib.workbook.notebook import equations, presentation, report
from qlib.workbook.notebook import ledger as ledger_module
from qlib.workbook.running.checking import table_differences as differences
from qlib.workbook.running.gallery import gallery

PRINTED = """item,cell,printed,kind,reason
Table 1,a,1.50,,
Table 1,b,1.50,,A slip.
Table 1,c,1.50,,
Table 1,d,,,
Table 2,seconds,3.5,timing,
Section 1,holds,1,,
"""


@pytest.fixture
def ledger(tmp_path, monkeypatch):
    monkeypatch.setenv("QLIB_OUTPUT", str(tmp_path))
    (tmp_path / "printed.csv").write_text(PRINTED)
    return Ledger(Report("model"), tmp_path / "printed.csv")


def fill(ledger, a=1.504, seconds=0.1):
    ledger.record("Table 1", "a", a)
    ledger.record("Table 1", "b", 1.506)
    ledger.record("Table 1", "c", 1.52, sampling_error=0.02)
    ledger.record("Table 1", "d", 7)
    ledger.record("Table 2", "seconds", seconds)
    ledger.record("Section 1", "holds", False)
    return ledger.close()


def test_verdicts_follow_from_the_printed_digits(ledger, tmp_path):
    assert list(fill(ledger).loc["All"]) == [2, 2, 2]
    claims = pd.read_csv(tmp_path / "model/claims.csv")
    assert list(claims["verdict"]) == ["match", "differs", "match", "unprinted", "unprinted", "differs"]
    assert list(claims["tolerance"].dropna()) == [0.005, 0.005, 0.025, 0]
    assert list(ledger.differences()["reason"]) == ["A slip.", "Not examined."]
    assert "| model | 2 | 2 | 2 |" in gallery(tmp_path)


def test_inputs_stand_outside_the_score_and_weak_matches_are_marked(tmp_path):
    rows = ["T,kept,30,input,", "T,miscopied,30,input,", "T,small,0.01,,", "T,zero,0.00,,", "T,large,0.05,,"]
    (tmp_path / "printed.csv").write_text("\n".join([PRINTED.splitlines()[0], *rows]))
    ledger = Ledger(Report("model"), tmp_path / "printed.csv")
    for cell, value in {"kept": 30, "miscopied": 31, "small": 0.02, "zero": 0.001, "large": 0.04}.items():
        ledger.record("T", cell, value, sampling_error=0.01)
    assert ledger.close().loc["All"].to_dict() == {
        "match": 3,
        "differs": 1,
        "unprinted": 0,
        "input": 1,
        "weak": 2,
    }
    assert ledger.to_frame()["reason"].str.startswith("Weak").tolist() == [False, False, True, True, False]


def test_a_table_shows_the_printed_values_and_marks_what_differs(ledger, monkeypatch):
    shown = []
    monkeypatch.setattr(ledger_module, "display", lambda bundle, raw: shown.append(bundle))
    with pytest.raises(KeyError, match="record it before"):
        ledger.show("Table 1", ["a"])
    fill(ledger)
    ledger.show("Table 1", pd.DataFrame({"x": ["a", "b"], "y": ["d", 0.12345]}))
    lines = [line.split()[1:] for line in shown[0]["text/plain"].splitlines()[1:]]
    assert lines == [["1.50", "(1.50)", "7.000"], ["1.51", "≠", "(1.50)", "0.123"]]
    assert shown[0]["text/html"].count("<mark>") == 1
    ledger.show("Section 1")
    assert "fails ≠" in shown[1]["text/plain"] and "Not examined." in shown[1]["text/plain"]
    assert "holds<br><em>Not examined.</em>" in shown[1]["text/html"]


def test_each_reason_is_shown_once_with_what_it_explains(ledger, monkeypatch):
    shown = []
    monkeypatch.setattr(ledger_module, "display", lambda bundle, raw: shown.append(bundle["text/html"]))
    fill(ledger, a=2)
    ledger.explain()
    assert "Table 1, Section 1: 2 rows<br><em>Not examined.</em>" in shown[0]
    assert "Table 1: b<br><em>A slip.</em>" in shown[0]


def test_a_caption_does_not_repeat_its_label(ledger, tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr(report, "display", lambda thing, **_: shown.append(thing))
    fill(ledger)
    Report("model").figure("figure_1", plt.figure(), pd.DataFrame({"x": [1]}), "Figure 1: the queue grows.")
    assert "**Figure 1.** The queue grows." in gallery(tmp_path)
    assert shown[-1]["text/plain"] == "Figure 1. The queue grows."


@pytest.mark.parametrize(
    ("right", "latex"),
    [
        ("b - a", "b - a"),
        ("-a - b", "- a - b"),
        ("-a / (b - 1)", r"\frac{a}{1 - b}"),
        ("-a * (b - 1) / (a - b + 2)", r"\frac{a \left(1 - b\right)}{a - b + 2}"),
        ("-1 / a * (b - a) * (b - 1)", r"\frac{\left(a - b\right) \left(b - 1\right)}{a}"),
        ("-a / (b - 1)**2", r"- \frac{a}{\left(b - 1\right)^{2}}"),
        ("-a / (b + 1)", r"- \frac{a}{b + 1}"),
    ],
)
def test_an_equation_leads_with_a_plus_where_it_can(right, latex, monkeypatch):
    shown = []
    monkeypatch.setattr(equations, "display", lambda bundle, raw: shown.append(bundle["text/latex"]))
    equation("y", sp.sympify(right))
    assert shown == [rf"$\displaystyle y = {latex}$"]


def test_an_equation_keeps_its_left_side_as_written(monkeypatch):
    shown = []
    monkeypatch.setattr(equations, "display", lambda bundle, raw: shown.append(bundle))
    equation("E^F(Y)", 1 / sp.Symbol("M"))
    assert shown == [{"text/plain": "E^F(Y) = 1/M", "text/latex": r"$\displaystyle E^F(Y) = \frac{1}{M}$"}]


def test_many_laws_are_drawn_three_to_a_row(monkeypatch):
    shown = []
    monkeypatch.setattr(Report, "figure", lambda self, name, figure, *_: shown.append(figure))
    Report("model").durations("laws", {f"kind {mean}": Exponential(mean) for mean in range(1, 8)})
    assert [ax.get_subplotspec().get_geometry()[:3] for ax in shown[0].axes] == [(3, 3, n) for n in range(7)]


def test_no_printed_row_can_be_skipped_or_invented(ledger):
    with pytest.raises(ValueError, match="6 printed rows were never computed"):
        ledger.close()
    with pytest.raises(KeyError, match="not among the printed"):
        ledger.record("Table 9", "a", 1)


def test_the_comparison_sees_a_hidden_digit_but_no_timing(ledger, tmp_path):
    fill(ledger)
    before = (tmp_path / "model/claims.csv").rename(tmp_path / "before.csv")
    fill(ledger, seconds=9)
    assert differences(before, tmp_path / "model/claims.csv") == []
    fill(ledger, a=1.50401)
    assert differences(before, tmp_path / "model/claims.csv") == ["row 1, computed: 1.504 became 1.50401"]


def test_the_checksum_sees_a_changed_or_reordered_plot():
    def checksum(kind, values):
        figure, ax = plt.subplots()
        getattr(ax, kind)([0, 1, 2], values)
        plt.close(figure)
        return presentation.checksum(figure)

    for kind in ("plot", "bar", "scatter", "fill_between"):
        assert (
            len({checksum(kind, values) for values in ([1, 2, 3], [1, 2, 3], [1, 2, 3.01], [2, 1, 3])}) == 3
        )


def test_clock_times():
    assert clock(minutes("8:05:00") + 0.4) == "08:05"
    with pytest.raises(ValueError, match="24-hour"):
        minutes("8:75")
