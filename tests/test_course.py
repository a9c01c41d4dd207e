"""The lessons, their checks, and the copies for students and for nbgrader."""

import contextlib
import io
import math
import os
import re
import shutil
import subprocess
import sys
from fractions import Fraction
from functools import cache
from unittest import mock

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from click.testing import CliRunner

from qlib.distributions import Erlang, Law
from qlib.workbook import Exercises, Sealed
from qlib.workbook.cli import command
from qlib.workbook.running.catalogue import bundled_notebooks, find
from qlib.workbook.running.copies import copy_notebooks, lessons, solution_code, write_assignments
from tests.projects import PROJECTS

LESSONS = {lesson.name: lesson for lesson in lessons()}


def role(cell):
    return "".join(cell.metadata.get("tags", []))


def exercises(name):
    """Each as its question, its answer cell and its solution."""
    cells = LESSONS[name].document.cells
    return [cells[at : at + 3] for at, cell in enumerate(cells) if role(cell) == "exercise"]


EXERCISES = [(name, number) for name in LESSONS for number in range(1, len(exercises(name)) + 1)]


@cache
def after_the_text(name):
    """The names that a student has on reaching the exercises."""
    namespace = {}
    with (
        mock.patch.object(sys, "path", [str(LESSONS[name].path.parent), *sys.path]),
        mock.patch.multiple("qlib.workbook", explore=mock.Mock(), setup=mock.Mock()),
        mock.patch.object(plt, "show", lambda: plt.close("all")),
    ):
        for cell in LESSONS[name].document.cells:
            if cell.cell_type == "code" and not role(cell):
                exec(cell.source, namespace)
    sys.modules.pop("lesson_checks", None)  # each lesson has its own
    return namespace


def said(code, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(code, namespace)
    return output.getvalue()


def spoiled(answer):
    """Wrong answers of the same kind as the right one."""
    if isinstance(answer, str):
        return ["yes", "patients"]
    if isinstance(answer, Law):
        return [Erlang(2, answer.mean), answer.mean]
    if callable(answer):
        return [lambda *arguments: 1.05 * answer(*arguments), 0.5]
    if not np.ndim(answer):
        return [answer * 1.25, answer * 0.75, -answer, "many", [answer, answer]]
    if isinstance(answer[0], str):
        return [answer[::-1], answer[:-1], [1.0] * len(answer)]
    if isinstance(answer[0], Law):
        return [[answer[0]] * 2, answer[0]]
    return [np.add(answer, 1), answer[:-1], 1.0] + [answer[::-1]] * bool(np.ptp(answer) > 1e-6)


def other_forms(answer):
    """The right answer as a student might write it."""
    if isinstance(answer, str):
        return [f" {answer.upper()}."]
    if isinstance(answer, Law) or callable(answer):
        return []
    if not np.ndim(answer):
        return [str(answer), f"{100 * answer}%", np.array([answer]), sp.Float(answer)]
    if isinstance(answer[0], Law):
        return [tuple(answer[::-1])]
    return [
        tuple(answer),
        pd.Series(answer, range(5, 5 + len(answer))),
        [str(own) for own in answer],
        iter(answer),
    ]


NONSENSE = ["", "4 hours", {}, {1, 2}, [], [[1], [2, 3]], np.nan, 1j, 10**400, True, sp.Symbol("x"), len]


def test_the_course_is_in_order_and_start_here_leads_through_it():
    assert [lesson.title.partition(":")[0] for lesson in LESSONS.values()] == [
        f"Lesson {n}" for n in range(1, 8)
    ]
    opening = bundled_notebooks()["start_here"].document.cells[0].source
    assert re.findall(r"^\d\. .*?\((\S+)\.ipynb\)", opening, re.MULTILINE) == list(LESSONS)


@pytest.mark.parametrize("name", [*LESSONS, "start_here", "steady_state/study"])
def test_links_lead_somewhere(name):
    path = bundled_notebooks()[name].path
    links = re.findall(r"\]\(([\w./]+\.ipynb)\)", path.read_text("utf-8"))
    assert links
    assert [link for link in links if not (path.parent / link).exists()] == []


@pytest.mark.parametrize("name", LESSONS)
def test_each_exercise_has_a_hint_a_check_and_a_solution_that_run_all_leaves_folded(name):
    kinds = [re.search(r"\((\w+)\)\n", question.source)[1] for question, _, _ in exercises(name)]
    assert len(kinds) >= 6
    assert (kinds[0], kinds[-1]) == ("pencil", "project")
    for number, (question, answer, solution) in enumerate(exercises(name), 1):
        assert (role(answer), role(solution), solution.cell_type) == ("answer", "solution", "markdown")
        assert re.match(
            rf"### Exercise {number}: .*<details>\n<summary>Hint.*</details>$", question.source, re.S
        )
        assert re.match(r"<details>\n<summary>Solution.{100,}```python.*</details>$", solution.source, re.S)
        assert answer.source.splitlines()[-1].startswith(f"check({number}, ")
    for cell in nbformat.read(LESSONS[name].path.with_suffix(".ipynb"), 4).cells:
        if role(cell) == "answer":
            assert ["is not answered yet" in output.text for output in cell.outputs] == [True]


@pytest.mark.parametrize(("name", "number"), EXERCISES)
def test_the_check_passes_the_solution_and_fails_wrong_answers(name, number):
    _, answer, solution = exercises(name)[number - 1]
    namespace, call = dict(after_the_text(name)), answer.source.splitlines()[-1]
    assert "not answered yet" in said(answer.source, namespace)
    said(solution_code(solution), namespace)
    judges = namespace["check"].judges[number]
    seals = {own: judge.seal_of(namespace[own]) for own, judge in judges.items() if isinstance(judge, Sealed)}
    assert said(call, namespace) == f"Exercise {number} is right.\n", f"the solution's seals are {seals}"
    prose = solution.source.partition("```")[0]
    for own, judge in judges.items():
        right = namespace[own]
        for form in other_forms(right):
            assert said(call, {**namespace, own: form}) == f"Exercise {number} is right.\n", (own, form)
        for wrong in [*spoiled(right), *NONSENSE]:
            assert "is not right yet" in said(call, {**namespace, own: wrong}), (own, wrong)
        if isinstance(judge, Sealed):
            assert [judge(value) for value in judge.mistakes] == list(judge.mistakes.values())
            if isinstance(right, int | float | np.number):
                stated = re.findall(r"\d+(?:\.\d+)?", prose)
                assert any(np.isclose(float(x), right, rtol=0.005, atol=0) for x in stated), (own, right)


def sealed(answer, **options):
    return Sealed(Sealed("", "", **options).seal_of(answer), "Think again.", **options)


def test_a_right_answer_passes_in_any_form_or_the_form_is_named():
    share, no, word = sealed(5 / 9), sealed("no"), sealed("doctor", choices=["doctor", "patients"])
    assert [share(form) for form in ("55.6%", " 55.6 % ", "5/9", "5 / 9", "0.556.", [[0.556]])] == [None] * 6
    assert [no(form) for form in (False, np.False_, "no.", "No!", "N", "false")] == [None] * 6
    assert [word(form) for form in ("The doctor.", "doctors", "'Doctor'")] == [None] * 3
    assert sealed(True)(True) is sealed(0, tolerance=0)(False) is None
    assert {no(True), no("Yes."), word("the patient")} == {"Think again."}
    assert {no(0), no("not with four"), no("yes or no")} == {'Answer with one word: "yes" or "no".'}
    assert word("not the doctor") == 'Answer with one word: "doctor" or "patients".'
    for form in ("0,556", "0.556 of them", "1/0"):
        assert "number alone" in share(form)
    assert "with a point" in share((0, 556))
    assert "unit of time" in sealed(4.5)(108)


def test_an_error_in_a_students_function_is_a_verdict():
    def recursive(c, a):
        return 1 / (1 + c / a / recursive(c - 1, a))

    for function, words in {
        lambda c, a: (
            a**c / math.factorial(c) / sum(a**n / math.factorial(n) for n in range(c + 1))
        ): "Overflow",
        lambda c, a: np.float64(a) ** c / np.float64(a) ** c: "nan or inf",
        recursive: "RecursionError",
        lambda c: c: "TypeError",
        lambda c, a: None: "must return one number",
        lambda c, a: (c, a): "must return one number",
    }.items():
        verdict = said("check(5, function)", {**after_the_text("steady_state/lesson"), "function": function})
        assert words in verdict
        assert len(verdict.splitlines()) == 2
    failing = Exercises({1: {"share": lambda share: 1 / share}})
    with pytest.raises(AssertionError, match="ZeroDivisionError"):
        failing(1, 0, strict=True)


@pytest.mark.parametrize("name", PROJECTS)
@pytest.mark.slow
def test_a_papers_lesson_ends_in_a_project_whose_rerun_gives_the_solution(name, tmp_path):
    question, _, solution = exercises(name)[-1]
    words = re.search(r"```bash\nqlib (.*?)\n```", question.source, re.S)[1].replace("\\\n", "").split()
    ending = re.search(r"End the command with `(.*?)`", solution.source)[1].split()
    assert (words[1], words[-3:-1]) == (name.replace("lesson", "rerun"), ending[:2])
    run = [sys.executable, "-m", "qlib", *words[:-3], *ending]
    subprocess.run(run, cwd=tmp_path, check=True, capture_output=True)
    table = pd.read_csv(tmp_path / re.search(r"`(project/.*?\.csv)`", question.source)[1])
    check = after_the_text(name)["check"]
    check(len(exercises(name)), *PROJECTS[name](table), strict=True)


def test_what_a_check_says(capsys):
    share = sealed(0.375, mistakes={0.5: "Not a coin."})
    assert [share(value) for value in (Fraction(3, 8), sp.Rational(3, 8), np.array([0.377]), 0.372)] == [
        None
    ] * 4
    assert share(0.5) == "Not a coin."
    for value, words in {
        37.5: "percentage",
        22.5: "unit",
        0.625: "opposite",
        8 / 3: "rate",
        0.382: "close",
    }.items():
        assert words in share(value)
    for value in (0, 0.45, np.nan, np.inf, 10**400):
        assert share(value) == "Think again."
    assert "in digits" in share("three")
    assert share(Erlang(2, 1)) == "Give a number or a word, and not this Erlang."
    assert sealed(200, tolerance=0)(201) == "Think again."
    assert sealed("no")(" No") is None
    assert sealed([0, 2])([1e-15, 2]) is None
    assert sealed([0, 2])([0, 3]).startswith("Entry 2")
    check = Exercises({1: {"share": share, "word": sealed("no")}})
    check(1, 0.375, ...)
    assert capsys.readouterr().out.splitlines()[1:] == ["  share: Right.", "  word: Not answered yet."]
    with pytest.raises(AssertionError, match="not answered yet"):
        check(1, ..., ..., strict=True)
    with pytest.raises(TypeError, match=r"write check\(1, share, word\)"):
        check(1, 0.375)


def test_student_copies_have_the_exercises_and_no_word_of_solutions(tmp_path):
    copy_notebooks(tmp_path, student=True)
    for name in [*LESSONS, "start_here"]:
        cells = nbformat.read(tmp_path / f"{name}.ipynb", 4).cells
        original = bundled_notebooks()[name]
        expected = [cell.source for cell in original.document.cells if role(cell) != "solution"]
        assert [cell.source for cell in cells] == expected
        assert [cell.source for cell in find(str(tmp_path / name)).document.cells] == expected
        assert find(str(tmp_path / name)).companions == original.companions
        assert "solution" not in "".join(expected).lower()


def test_assignments_overwrite_nothing_and_are_not_for_students(tmp_path):
    (tmp_path / "nbgrader_config.py").write_text("# mine")
    copied, kept = write_assignments(tmp_path)
    assert (kept, (tmp_path / "nbgrader_config.py").read_text()) == (["nbgrader_config.py"], "# mine")
    assert {f"source/lesson_{n}/lesson_{n}.ipynb" for n in range(1, 8)} < set(copied)
    assert write_assignments(tmp_path)[0] == []
    both = CliRunner().invoke(command, ["init", str(tmp_path), "--student", "--nbgrader"])
    assert "not both" in str(both.exception)


@pytest.mark.slow
def test_nbgrader_gives_the_solutions_full_marks_and_a_blank_copy_none(tmp_path, monkeypatch):
    def nbgrader(*arguments):
        done = subprocess.run(
            [sys.executable, "-m", "nbgrader", *arguments], cwd=tmp_path, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()

    pytest.importorskip("nbgrader")
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)  # nbgrader calls alembic
    monkeypatch.delenv("MPLBACKEND", raising=False)
    assert CliRunner().invoke(command, ["init", str(tmp_path), "--nbgrader"]).exit_code == 0
    nbgrader("generate_assignment", "lesson_1")
    released = (tmp_path / "release/lesson_1/lesson_1.ipynb").read_text("utf-8")
    assert "stay = ..." in released
    assert "27 / 6" not in released
    for student, folder in ("solved", "source"), ("blank", "release"):
        shutil.copytree(tmp_path / folder / "lesson_1", tmp_path / "submitted" / student / "lesson_1")
    nbgrader("autograde", "lesson_1")
    nbgrader("export")
    grades = pd.read_csv(tmp_path / "grades.csv", index_col="student_id")
    assert grades.loc[["solved", "blank"], ["score", "max_score"]].to_numpy().tolist() == [[9, 9], [0, 9]]
