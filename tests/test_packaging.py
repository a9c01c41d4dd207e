"""The dependency lists agree, and the built wheel works away from the checkout."""

import contextlib
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import qlib

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PINS = [
    Requirement(line)
    for line in (ROOT / "constraints.txt").read_text().splitlines()
    if not line.startswith("#")
]


def test_environment_yml_lists_the_dependencies_of_pyproject():
    python, pip, *packages, installed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert (python, pip) == (f"python{PROJECT['requires-python']}", "pip")
    packages = [name.replace("python-tzdata", "tzdata") for name in packages]  # conda's name for it
    assert packages == PROJECT["dependencies"] + PROJECT["optional-dependencies"]["lab"]
    extras = [name for name in PROJECT["optional-dependencies"] if name != "bench"]
    assert installed == {"pip": [f"--editable .[{','.join(extras)}]"]}


def test_the_oldest_versions_that_are_tried_are_the_lower_bounds():
    tried = [line for line in (ROOT / "constraints-oldest.txt").read_text().splitlines() if line[0] != "#"]
    assert len(tried) == 7 and {line.replace("==", ">=") for line in tried} <= set(PROJECT["dependencies"])


def test_every_dependency_is_pinned_within_its_range():
    pinned = {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in PINS}
    for line in sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"]):
        requirement = Requirement(line)
        assert pinned[canonicalize_name(requirement.name)] in requirement.specifier


def test_every_pin_admits_the_oldest_python_that_we_claim():
    oldest, checked = PROJECT["requires-python"].removeprefix(">=") + ".0", 0
    for pin in PINS:
        with contextlib.suppress(metadata.PackageNotFoundError):  # some are for other platforms
            installed = metadata.metadata(pin.name)
            if installed["Version"] in pin.specifier:
                assert oldest in SpecifierSet(installed.get("Requires-Python", "")), pin
                checked += 1
    assert checked > 0.9 * len(PINS), "install the pinned versions, as `make setup` does"


def test_every_imported_package_is_declared():
    lines = sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"])
    declared, owners = (
        {canonicalize_name(Requirement(line).name) for line in lines},
        metadata.packages_distributions(),
    )
    sources = "\n".join(path.read_text("utf-8") for path in ROOT.glob("qlib/**/*.py"))
    imported = set(
        re.findall(
            r"^ *(?:from (?=[\w.]+ import )|import (?=[\w.]+(?: as \w+)?$))(\w+)", sources, re.MULTILINE
        )
    )
    others = imported - sys.stdlib_module_names - {"qlib"}
    assert [name for name in others if not declared & set(map(canonicalize_name, owners[name]))] == []


def test_the_version_is_the_same_everywhere():
    assert (
        qlib.__version__
        == PROJECT["version"]
        == yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]
    )


@pytest.mark.slow
def test_the_wheel_works_from_an_empty_folder_and_writes_nothing_into_itself(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", ROOT]
    subprocess.run(build, check=True, capture_output=True)  # the wheel is built from the sdist
    wheel, site = next(tmp_path.glob("dist/*.whl")), tmp_path / "site"
    with zipfile.ZipFile(wheel) as archive:
        assert not [name for name in archive.namelist() if re.search("__pycache__|checkpoints|^tests", name)]
    install = ["install", "--no-deps", "--no-index", "--no-compile", "--target", site, wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    # Root ignores permissions, so files stand where cache folders would go, here and in the home folder.
    for package in site.glob("qlib/**/"):
        (package / "__pycache__").touch()
    (tmp_path / "no-cache").touch()
    installed = sorted(site.rglob("*"))
    (empty := tmp_path / "empty").mkdir()
    variables = {**os.environ, "PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "no-cache")}
    variables["MPLCONFIGDIR"] = str(tmp_path / "matplotlib")

    def command(*arguments):
        script = site / "bin" / "qlib"
        done = subprocess.run([script, *arguments], cwd=empty, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    command("run", "steady_state/study")
    command("init", "mine")
    assert (empty / "mine/figures/priority/claims.csv").exists() and (empty / "mine/references.bib").exists()
    command("new", "own")
    (empty / "grid.yaml").write_text(
        "file: mine/examples/synthetic_operations.csv\ncolumn: minutes\nunit: min\n"
    )
    command("sweep", "appointments/study", "grid.yaml", "--out", "sweep")
    assert (empty / "figures/steady_state/study/report.html").exists()
    assert ",ok," in (empty / "sweep/results.csv").read_text()
    assert sorted(site.rglob("*")) == installed
