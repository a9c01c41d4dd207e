"""Build the static site from the manual, the notebooks and the figures: ``python docs/book.py OUT``."""

import importlib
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
html_static_path, html_css_files = ["static"], ["book.css"]
exclude_patterns = ["downloads"]
nb_execution_mode = "off"
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_heading_anchors = 3
myst_dmath_double_inline = True
default_role, napoleon_attr_annotations = "code", False
napoleon_google_docstring = False
autodoc_member_order, autodoc_typehints = "bysource", "none"


def untyped(app, what, name, member, options, lines):
    # napoleon would take all before an attribute's first colon for its type.
    if what in ("attribute", "property") and lines and lines[0]:
        lines[0] = ": " + lines[0]


def setup(app):
    app.connect("autodoc-process-docstring", untyped, priority=100)
"""

STYLE = """
/* The text takes the width of a line of code, or as much as the two tables of contents leave. */
.content { min-width: 0; }
@media (min-width: 82em) {
  .content { width: 56em; padding: 0 2em; }
  .sidebar-drawer { width: calc(50% - 30em); }
  .main { min-width: 0; }
  .toc-drawer { flex-shrink: 0; }
}
.cell_input .highlight pre { font-size: 0.76rem; }
div.cell details.hide { box-shadow: none; border: none; margin-bottom: 0.3em; }
div.cell details.hide > summary > p.admonition-title { background: none; opacity: 0.7; }
div.math, .cell_output .output { overflow-x: auto; }
.cell_input pre, details pre { white-space: pre-wrap; }
section > details { margin: 0.6em 0; padding: 0.2em 0.8em; border-left: 3px solid #8888; }
section > details > summary { cursor: pointer; font-weight: bold; }
.cell_output table { font-size: 0.8rem; border: none; border-collapse: collapse; margin-bottom: 1em; }
.cell_output :is(td, th) { border: none; border-bottom: 1px solid #8884; }
.cell_output :is(td, th) { padding: 0.2em 0.6em; text-align: right; }
.cell_output tbody th { text-align: left; }
.cell_output mark { background: #ffe9a8; }
.cell_output img { background: white; }
"""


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
    for name, text in {**pages, "conf.py": CONFIGURATION, "static/book.css": STYLE}.items():
        write(source / name, text)


def main(out: str) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        assemble(source := Path(scratch, "source"))
        status = build_main(["-q", "-W", "-b", "html", "-d", str(Path(scratch, "trees")), str(source), out])
    if status == 0:
        print(f"The book is at {Path(out, 'index.html')}")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
