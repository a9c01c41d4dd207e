"""A lesson's sliders and a study's refusal in JupyterLab, and the book's search, in a real browser.

These need playwright and Chromium, which ``make setup`` does not install. The book's tests read the book that
``make book`` has built, or the one in the folder that QLIB_BOOK names.
"""

import contextlib
import functools
import http.server
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from qlib.workbook.running.catalogue import CHECKOUT, bundled_notebooks

pytestmark = pytest.mark.slow

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=120_000)
BOOK = Path(os.environ.get("QLIB_BOOK", CHECKOUT / "build/book"))
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        page.set_viewport_size({"width": 1400, "height": 1400})
        page.set_default_timeout(120_000)
        yield page


@pytest.fixture
def lab(page, tmp_path):
    """Opens a notebook of `tmp_path` in a JupyterLab of its own."""
    pytest.importorskip("jupyterlab")
    folders = ("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTERLAB_WORKSPACES_DIR")
    own = dict.fromkeys(folders, str(tmp_path / ".lab")) | {"PYTHONPATH": str(CHECKOUT)}
    inherited = {
        name: value for name, value in os.environ.items() if name not in ("MPLBACKEND", "QLIB_OUTPUT")
    }
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"),
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    server = subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options], cwd=tmp_path, env=inherited | own
    )

    def visit(name):
        while not (found := list(tmp_path.glob(".lab/jpserver-*-open.html"))):
            assert server.poll() is None
            time.sleep(0.2)
        about = json.loads(Path(str(found[0]).replace("-open.html", ".json")).read_text())
        page.goto(f"{about['url']}lab/tree/{name}?token={about['token']}")
        wait_for_kernel(page)

    yield visit
    server.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):  # it can hang on a kernel that is restarting
        server.wait(15)
    server.kill()


def wait_for_kernel(page):
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
    )


def command(page, name):
    page.evaluate("name => jupyterapp.commands.execute(name).then(() => null)", name)


def move_and_see_a_new_picture(page):
    picture = page.locator("img.widget-image")
    expect(picture).to_be_visible()
    before = picture.screenshot()
    page.locator(".noUi-handle, .ui-slider-handle").first.press("ArrowRight")
    for _ in range(300):
        if picture.screenshot() != before:
            return
        page.wait_for_timeout(200)
    pytest.fail("the slider moved, and the picture stayed")


def test_the_picture_follows_its_slider_after_a_reload_and_is_a_still_without_a_kernel(page, lab, tmp_path):
    code = """import matplotlib.pyplot as plt
from qlib import workbook
workbook.explore(lambda power: plt.plot([n**power for n in range(9)]), power=(1, 0, 5, 1))"""
    nbformat.write(new_notebook(cells=[new_code_cell(code)], metadata=KERNEL), tmp_path / "sliders.ipynb")
    lab("sliders.ipynb")
    still = page.get_by_text("Run this cell to get its sliders")
    command(page, "notebook:run-all-cells")
    move_and_see_a_new_picture(page)
    expect(still).to_be_hidden()
    command(page, "docmanager:save")
    page.reload()
    wait_for_kernel(page)
    move_and_see_a_new_picture(page)
    expect(still).to_be_hidden()
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    page.reload()
    expect(still).to_be_visible()
    expect(page.get_by_alt_text("The starting figure")).to_be_visible()


def test_a_mistyped_column_is_a_short_message(page, lab, tmp_path):
    (tmp_path / "calls.csv").write_text("time,calls\n2026-03-02 09:00,30\n2026-03-02 10:00,40\n")
    study = nbformat.read(bundled_notebooks()["steady_state/study"].path.with_suffix(".ipynb"), 4)
    (settings,) = [cell for cell in study.cells if "parameters" in cell.metadata.get("tags", [])]
    settings.source += "\nfile, time, count = 'calls.csv', 'time', 'cals'"
    nbformat.write(study, tmp_path / "study.ipynb")
    lab("study.ipynb")
    page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
    error = page.locator(".jp-OutputArea-output", has_text="cals")
    expect(error).to_be_attached()
    assert "calls" in error.inner_text()
    assert len(error.inner_text().strip().splitlines()) <= 3


@pytest.fixture
def book():
    if not (BOOK / "search.html").exists():
        pytest.skip("the book is not built")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=BOOK)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_first_hit_for_a_formulas_name_is_a_section_that_shows_it(page, book):
    names = ["Erlang A", "Erlang B", "Erlang C", "Kingman", "AVA1", "AVA2", "Williams", "G-RAND", "Cobham"]
    queries = {name: name for name in [*names, "Lindley", "Little's law", "Uniformization"]}
    queries |= {"Pollaczek-Khinchine": "Khinchine", "erlang-a formula": "Erlang A", "Kingman's": "Kingman"}
    for query, name in queries.items():
        page.goto(f"{book}/search.html?q={query}")
        expect(page.locator("ul.search[role=list] a").first).to_be_attached()  # Sphinx's own hits
        page.locator("ul.search a").first.click()
        section = page.locator("section:target")
        assert name in section.inner_text().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'"), query
        expect(section.locator("div.math mjx-container").first).to_be_visible()


def test_every_notebooks_page_offers_that_notebook(page, book):
    for name, notebook in bundled_notebooks().items():
        page.goto(f"{book}/notebooks/{name}.html", wait_until="domcontentloaded")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download this notebook").click()
        assert notebook.title in nbformat.read(download.value.path(), 4).cells[0].source
