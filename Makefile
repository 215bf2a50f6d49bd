PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs starter benchmarks accuracy install install-dev

demo: install
	$(BIN)/meter-assets demo --site demo-site

# The tests start many processes on few cores: keep bytecode, and give each one thread.
test: export PYTHONDONTWRITEBYTECODE =
test: export OMP_WAIT_POLICY = passive
test: export OPENBLAS_NUM_THREADS = 1
test: export NUMBA_NUM_THREADS = 1
test: install-dev
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrites the table and settings references and the asset graph from the code.
docs: install
	$(BIN)/python docs/generate.py

# Trains the starter network again; about three minutes.
starter: install
	$(BIN)/python -m tools.starter

# make benchmarks DATA=folder [ONLY="pipeline markov"]; docs/performance.md says what the folder holds.
benchmarks: install
	$(BIN)/pip install --quiet --constraint constraints.txt deprecated dtaidistance
	$(BIN)/pip install --quiet --no-deps aeon==1.6.0 # it would downgrade numba and pandas
	$(BIN)/python -m benchmarks $(DATA) $(ONLY)

# make accuracy DATA=folder [ONLY="leads balance"]; docs/accuracy/README.md says what the folder holds.
accuracy: install
	$(BIN)/python -m benchmarks.accuracy $(DATA) $(ONLY)

install: $(VENV)/.installed
install-dev: $(VENV)/.installed-dev

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	touch $@ $(VENV)/.installed
