PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS ?= build/floors

.PHONY: demo test lint check floors bench clean

demo: $(VENV)/installed
	$(BIN)/qnopt solve problems/weibull.yaml

# BLAS's own threads would spin beside the other worker.
test: $(VENV)/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict qnopt

check: $(VENV)/installed
	$(BIN)/qnopt check

# The tests at the lowest versions that pyproject.toml declares. Those have wheels only for the
# Pythons of their day: make floors PYTHON=python3.11
floors: $(FLOORS)/installed
	$(FLOORS)/bin/qnopt check
	OMP_NUM_THREADS=1 $(FLOORS)/bin/pytest -n 2 $(ARGS)

# make bench ARGS="--growth" shows how time and memory grow with the size.
bench: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[bench]'
	$(BIN)/python benchmarks/run.py $(ARGS)
	$(if $(ARGS),,$(BIN)/python benchmarks/in_process.py)
	$(if $(ARGS),,$(BIN)/python benchmarks/kinks/run.py)
	$(if $(ARGS),,$(BIN)/python benchmarks/own_functions.py)
	$(if $(ARGS),,$(BIN)/python benchmarks/dynamics/run.py)
	$(if $(ARGS),,$(BIN)/python benchmarks/truss.py)

clean:
	rm -rf .venv build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "qnopt needs Python 3.11 or later: make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q qnopt
	@touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

# The test tools declare no lowest version, so a second step adds them and keeps what is there.
$(FLOORS)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(FLOORS)/bin/uv pip install --quiet --python $(FLOORS) --resolution lowest-direct \
		--requirements pyproject.toml --extra cluster
	$(FLOORS)/bin/uv pip install --quiet --python $(FLOORS) --editable '.[dev]'
	@touch $@
