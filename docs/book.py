"""Build the static site from the manual, the notebooks and the figures: ``python docs/book.py OUT``."""

import html
import importlib
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path
from types import ModuleType

import nbformat
import pandas as pd
import sympy as sp
from sphinx.cmd.build import build_main

from qlib.workbook.notebook.ledger import score
from qlib.workbook.notebook.references import references
from qlib.workbook.running.catalogue import NOTEBOOKS, bundled_notebooks
from qlib.workbook.running.copies import lessons

ROOT = Path(__file__).resolve().parents[1]
MODELS = sorted(path.parent.name for path in NOTEBOOKS.glob("*/printed.csv"))
TEACHING = ["teaching", "glossary", "reading"]

CONFIGURATION = """
project = html_title = "qlib"
copyright = "2026, the qlib contributors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
html_theme = "furo"
html_static_path, html_css_files = ["docs/static"], ["book.css"]
html_js_files = ["formulas.js", "search.js"]
exclude_patterns = ["downloads"]
nb_execution_mode = "off"
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_heading_anchors = 3
myst_dmath_double_inline = True
highlight_language = "none"
default_role, napoleon_attr_annotations = "code", False
napoleon_google_docstring = False
autodoc_member_order, autodoc_typehints = "bysource", "none"


def untyped(app, what, name, member, options, lines):
    # napoleon would take all before an attribute's first colon for its type.
    if what in ("attribute", "property") and lines and lines[0]:
        lines[0] = ": " + lines[0]


def equations(app, what, name, member, options, lines):
    # An indented block after a paragraph holds equations, whose lines must not run together.
    for at in reversed(range(len(lines) - 2)):
        before, gap, block = lines[at : at + 3]
        if before[:1].strip() and not before.endswith("::") and not gap and block.startswith("    "):
            lines[at + 1 : at + 1] = ["", "::"]


def unexplained(app, what, name, member, skip, options):
    return (getattr(member, "__doc__", None) or "").startswith("Alias for field") or None


def setup(app):
    app.connect("autodoc-process-docstring", equations, priority=100)
    app.connect("autodoc-skip-member", unexplained)
    app.connect("autodoc-process-docstring", untyped, priority=100)
"""

# The sections that show a formula, with the names under which a search puts them first.
FORMULAS = {
    "docs/steady_state#erlang-a": ["Erlang A", "ErlangA", "M/M/c+M"],
    "docs/steady_state#erlang-b": ["Erlang B", "ErlangB", "Erlang loss"],
    "docs/steady_state#erlang-c": ["Erlang C", "ErlangC"],
    "docs/steady_state#pollaczek-khinchine-and-kingman-s-formula": ["Kingman", "Pollaczek", "Khinchine"],
    "notebooks/steady_state/lesson#several-servers-erlang-b-c-and-a": ["Erlang A", "Erlang B", "Erlang C"],
    "notebooks/steady_state/lesson#the-price-of-variability": ["Pollaczek", "Khinchine"],
    "notebooks/steady_state/lesson#kingman-s-formula": ["Kingman"],
    "notebooks/steady_state/lesson#little-s-law": ["Little", "Littles"],
    "notebooks/steady_state/lesson#birth-and-death": ["balance equations", "birth death", "M/M/1"],
    "notebooks/steady_state/phase_type_lesson#uniformization-where-is-the-chain-at-time-t": [
        "uniformization"
    ],
    "notebooks/appointments/lesson#delay-is-passed-on-spare-time-is-not": ["Lindley"],
    "notebooks/appointments/lesson#many-clients-keep-two-moments": ["two-moment recursion"],
    "notebooks/finite_arrivals/lesson#a-formula-if-we-forget-chance": ["fluid"],
    "notebooks/time_varying/paper#the-method": ["G-RAND", "GRAND"],
    "notebooks/priority/paper#step-2-the-wait-of-a-single-class": ["AVA1", "AVA2", "Williams"],
    "notebooks/priority/lesson#four-engineers": ["AVA1", "AVA2", "Williams"],
    "notebooks/priority/lesson#one-engineer-by-hand": ["Cobham"],
}


def copy_notebooks(source: Path) -> None:
    for name, notebook in bundled_notebooks().items():
        document = nbformat.read(notebook.path.with_suffix(".ipynb"), 4)
        document.metadata.pop("jupytext")
        write(source / "downloads" / f"{name}.ipynb", nbformat.writes(document))
        heading, _, rest = document.cells[0].source.partition("\n")
        beside = " It needs the files beside it, which `qlib init` copies." * bool(notebook.companions)
        link = f"{{download}}`Download this notebook </downloads/{name}.ipynb>`."
        document.cells[0].source = f"{heading}\n\n{link}{beside}\n{rest}"
        document.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
        for cell in document.cells:
            if cell.cell_type == "markdown":  # Jupyter keeps a heading's capitals in its anchor
                cell.source = re.sub(r"\]\(#[\w-]+\)", lambda link: link[0].lower(), cell.source)
            if "answer" in cell.metadata.get("tags", []):
                cell.outputs = []  # "not answered yet" means nothing on a page that cannot be run
        write(source / "notebooks" / f"{name}.ipynb", nbformat.writes(document))


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def bibliography() -> str:
    lines = [f"- {line}" for line in references(NOTEBOOKS).values()]
    introduction = "These come from [references.bib](notebooks/references.bib), which the notebooks cite too."
    return "\n".join(["# References", "", introduction, "", *lines, ""])


def verdicts(model: str) -> str:
    claims = pd.read_csv(ROOT / "figures" / model / "claims.csv")
    parts = [f"# Verdict: {model}", score(claims).to_markdown()]
    parts.append(
        f"The [ledger](../figures/{model}/claims.csv) has every row. These are the ones that differ."
    )
    for reason, rows in claims[claims["verdict"] == "differs"].groupby("reason", sort=False):
        table = rows[["item", "cell", "printed", "computed", "tolerance"]]
        table = table.assign(cell=table["cell"].map(plain))
        parts += [plain(reason), table.to_markdown(index=False, floatfmt=".5g")]
    return "\n\n".join(parts) + "\n"


def plain(text: str) -> str:
    return "".join(f"\\{letter}" if letter in "*_|<[$" else letter for letter in text)


def reference(package: str) -> str:
    module = importlib.import_module(f"qlib.{package}")
    lines = [module.__name__, "=" * len(module.__name__), "", f".. automodule:: {module.__name__}", ""]
    for name in module.__all__:
        member = getattr(module, name)
        # A submodule has its own page, and `symbolic` explains its symbols in its docstring.
        if isinstance(member, ModuleType | sp.Basic | sp.FunctionClass):
            continue
        if isinstance(member, type):
            fields = ["   :undoc-members:"] if hasattr(member, "to_frame") else []
            fields += ["   :inherited-members:"] * (name in ("Paper", "Rerun"))
            lines += [f".. autoclass:: {name}", "   :members:", *fields, ""]
        elif callable(member):
            lines += [f".. autofunction:: {name}", ""]
        else:
            lines += [f".. data:: {name}", f"   :value: {member!r}", ""]
    return "\n".join(lines)


def assemble(source: Path) -> None:
    """Lay the sources out as in the repository, so that relative links hold."""
    shutil.copytree(ROOT / "docs", source / "docs", ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    shutil.copytree(
        ROOT / "figures",
        source / "figures",
        ignore=shutil.ignore_patterns("*.ipynb", "*.pdf", "*.tex", "*.json", "full"),
    )
    copy_notebooks(source)
    course = lessons()
    models = list(dict.fromkeys(lesson.path.parent.name for lesson in course))
    packages = [name for model in models for name in (model, f"{model}.published", f"{model}.symbolic")]
    packages = ["distributions", *packages, "data", "workbook"]
    pages = {f"verdicts/{model}.md": verdicts(model) for model in MODELS}
    pages |= {f"reference/{package}.rst": reference(package) for package in packages}
    # Each function in the tables of formulas leads to its page, which shows the equation.
    formulas = (ROOT / "docs/formulas.md").read_text("utf-8")
    pages["docs/formulas.md"] = re.sub(r"(?<=\| )`(\w+\.[\w.]+)`", r"{py:obj}`~qlib.\1`", formulas)
    pages["references.md"] = bibliography()
    shutil.copy(NOTEBOOKS / "references.bib", source / "notebooks")
    readme = (ROOT / "README.md").read_text("utf-8")
    # A page that is named after a model, such as time_varying_rosters, belongs to that model.
    manual = sorted(path.stem for path in source.glob("docs/*.md") if path.stem not in TEACHING)
    general = [page for page in manual if not page.startswith(tuple(models))]
    general.sort(key=lambda page: readme.rfind(f"docs/{page}.md") % len(readme))
    contents = {
        "Start": ["notebooks/start_here", "notebooks/open_questions", *(f"docs/{page}" for page in general)],
        "The course": [f"notebooks/{lesson.name}" for lesson in course] + ["notebooks/cross_checks"],
        "For the lecturer": [f"docs/{page}" for page in TEACHING],
    }
    for model in models:
        names = [f"{model}/{kind}" for kind in ("paper", "rerun", "study", "roster")]
        contents[model.replace("_", " ")] = [
            f"Manual <docs/{model}>",
            *(f"docs/{page}" for page in manual if page.startswith(f"{model}_")),
            *(
                f"{Path(name).name.title()} <notebooks/{name}>"
                for name in names
                if name in bundled_notebooks()
            ),
            *([f"Verdict <verdicts/{model}>"] if model in MODELS else []),
        ]
    contents["Figures"] = ["Gallery <figures/README>"]
    contents["Reference"] = ["references", *(f"reference/{package}" for package in packages)]
    trees = [
        "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```"])
        for caption, entries in contents.items()
    ]
    pages["index.md"] = "\n\n".join([readme, *trees])
    for name, text in {**pages, "conf.py": CONFIGURATION}.items():
        write(source / name, text)


def index_formulas(out: Path) -> None:
    """Write the list that search.js reads, with the titles that the built pages have."""
    entries = []
    for place, names in FORMULAS.items():
        page, anchor = place.split("#")
        text = (out / f"{page}.html").read_text("utf-8")
        section = re.search(
            rf'<section[^>]* id="{anchor}".*?<h\d>(.*?)<a class="headerlink"', text, re.DOTALL
        )
        if not section:
            raise SystemExit(f"{page} has no section {anchor}; correct FORMULAS in docs/book.py")
        title = (
            re.findall("<title>(.*) - qlib</title>", text)[0]
            + " > "
            + re.sub(r"<.*?>|\\[()]", "", section[1])
        )
        entries.append({"names": names, "href": f"{page}.html#{anchor}", "title": html.unescape(title)})
    write(out / "_static/formulas.js", f"const FORMULAS = {json.dumps(entries, indent=1)};\n")


def main(out: str) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        assemble(source := Path(scratch, "source"))
        status = build_main(["-q", "-W", "-b", "html", "-d", str(Path(scratch, "trees")), str(source), out])
    index_formulas(Path(out))
    if status == 0:
        print(f"The book is at {Path(out, 'index.html')}")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
