PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4
REGENERATED := $(CURDIR)/build/regenerated
EXTRAS := lab,cluster,docs,test,nbgrader,parquet
# Where the pinned versions have no wheels, as on a newer Python or an Intel Mac, pip takes the newest that have.
install = $(BIN)/python -m pip install --quiet --only-binary :all: --constraint constraints.txt --editable ".[$(1)]" \
	|| { echo "Some pinned versions have no wheel here; taking the newest versions instead."; \
	$(BIN)/python -m pip install --quiet --prefer-binary --editable ".[$(1)]"; }

# Tests and notebooks run side by side, and small matrices gain nothing from threads.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1
# They also start hundreds of interpreters, which should not each compile the package.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-oldest lint lab book bench setup

run: setup
	$(BIN)/qlib run --all

test: lint
	rm -rf "$(REGENERATED)"
	$(PYTEST) --dist worksteal -m "not slow"
	QLIB_OUTPUT="$(REGENERATED)" $(PYTEST) --dist loadfile -p no:python -p no:doctest -o addopts= \
		--nbval --nbval-current-env --nbval-cell-timeout 900 notebooks
	QLIB_OUTPUT="$(REGENERATED)" $(BIN)/pytest -q tests/regenerated.py

test-slow: setup
	$(PYTEST) --dist worksteal -m slow

# The pins of test_packaging are those of .venv, and stored outputs show pandas 3; all else is tested as usual.
test-oldest:
	test -x build/oldest/bin/pip || $(PYTHON) -m venv build/oldest
	build/oldest/bin/pip install --quiet --constraint constraints-oldest.txt --editable ".[cluster,test,parquet]"
	build/oldest/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal -W error::FutureWarning -k "not every_pin"
	build/oldest/bin/qlib run appointments/paper priority/rerun steady_state/lesson time_varying/roster --out build/oldest/outputs

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# In a container the user is often root, which JupyterLab refuses unless told.
lab: setup
	$(BIN)/jupyter lab notebooks $(if $(filter 0,$(shell id -u)),--allow-root) $(LAB_OPTIONS)

book: setup
	$(BIN)/python docs/book.py build/book

bench: .venv/peers
	$(BIN)/python -m benchmarks --write $(SUITES)

setup: .venv/installed

# An existing environment keeps its interpreter: making it again with another one would mix the two.
.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(call install,$(EXTRAS))
	touch $@

.venv/peers: .venv/installed
	$(call install,bench)
	touch $@
