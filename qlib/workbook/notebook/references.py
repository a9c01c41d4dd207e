"""The works that the notebooks and the book cite, from ``references.bib`` among the notebooks."""

from pathlib import Path
from typing import Any

from qlib.common import checks
from qlib.workbook.running.catalogue import NOTEBOOKS


def cite(*keys: str) -> None:
    """Show the full references with these keys. A ``references.bib`` beside the notebook may add to ours."""
    from IPython.display import display

    known = references(NOTEBOOKS) | references(Path())
    text = "\n".join(f"- {known[checks.choice('key', key, known)]}" for key in keys)
    display({"text/markdown": text, "text/plain": text.replace("*", "")}, raw=True)


def references(folder: Path) -> dict[str, str]:
    """Each entry of the references.bib in `folder` as a line of Markdown, by its key."""
    from pybtex.database import parse_file

    path = folder / "references.bib"
    entries = parse_file(path, encoding="utf-8").entries.items() if path.is_file() else []
    return {key: _line(entry) for key, entry in entries}


def _line(entry: Any) -> str:
    def fields(*names: str) -> list[str]:
        return [entry.fields[name] for name in names if name in entry.fields]

    authors = [
        " ".join([*own.first_names, *own.middle_names, *own.prelast_names, *own.last_names])
        for own in entry.persons.get("author", [])
    ]
    issue = "".join([*fields("volume"), *(f"({number})" for number in fields("number"))])
    source = " ".join(filter(None, [*fields("journal", "publisher", "howpublished"), issue]))
    parts = [
        ", ".join(authors).replace(", others", " and others"),
        *(f"*{title}*" for title in fields("title")),
        ", ".join(filter(None, [source, *fields("pages", "year")])),
        *fields("note"),
        *(f"doi:{doi}" for doi in fields("doi")),
        *(f"<{url}>" for url in fields("url")),
    ]
    return (
        ". ".join(filter(None, parts))
        .replace("{", "")
        .replace("}", "")
        .replace("\\&", "&")
        .replace("--", "–")
    )
