# Every target makes the environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
SCRIPTS ?= paper solvers distributions trees reading merit_order backtests learning studies reserves \
	linked_periods battery networks examples pictures

.PHONY: demo test floors lint docs validate benchmark

demo: .venv/.core
	$(BIN)/rld solve three_markets
	$(BIN)/rld compare three_markets --branches 20

test: .venv/.test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q --numprocesses logical --maxprocesses 4

# The tests again, on the oldest version of each dependency that pyproject.toml allows.
floors: $(BIN)/python
	$(PYTHON) -m venv --clear .venv/floors
	sed -n '/^dependencies/,/^cluster/p' pyproject.toml | grep -o '"[^"]*>=[^"]*"' \
		| sed 's/"//g; s/\[.*\]//; s/>=/==/' > .venv/floors/pins.txt
	.venv/floors/bin/python -m pip install --quiet --disable-pip-version-check --constraint .venv/floors/pins.txt --editable '.[test]'
	OMP_NUM_THREADS=1 .venv/floors/bin/python -m pytest -q --numprocesses logical --maxprocesses 4

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link is an error. The examples on the pages are tests.
docs: .venv/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir .venv/doctrees docs site
	@echo "Open site/index.html"

validate: .venv/.core
	@set -e; for script in $(SCRIPTS); do $(BIN)/python -m validation.$$script $(FLAGS); done

benchmark: .venv/.benchmark
	$(BIN)/python -m validation.benchmark $(FLAGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rld_opt needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.test .venv/.lint .venv/.docs .venv/.benchmark: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
