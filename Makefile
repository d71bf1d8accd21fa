# Each target sets up its own environment, so a machine needs only Python 3.11+ and make.
PYTHON ?= python3
VENV ?= .venv
# Each further process imports and compiles much of the same, so it saves waiting and costs processor time.
WORKERS ?= 0
BIN := $(VENV)/bin
# Python compiles the few modules that are imported. Compiling all would double the time to install.
INSTALL := $(BIN)/pip install --quiet --no-compile
# Most tests run their compiled code briefly, so optimising it costs more than it saves. The smoke and long tests run
# with the optimiser that users have.
OPTIMISE := XLA_FLAGS=--xla_backend_optimization_level

.PHONY: calibrate demo docs notebooks test test-long test-end-to-end test-lowest lint

demo: $(VENV)/has-core
	$(BIN)/zoo demo

test: $(VENV)/has-test
	$(OPTIMISE)=0 $(BIN)/pytest -n $(WORKERS) -m "not long and not end_to_end"

test-long: $(VENV)/has-test
	$(BIN)/pytest -n 2 -m long

calibrate: $(VENV)/has-core
	$(BIN)/zoo calibrate

test-end-to-end: $(VENV)/has-test
	$(OPTIMISE)=1 $(BIN)/pytest -n 2 -m "end_to_end and not long"

# From nothing each time, so that a warning cannot hide in a page that has not changed.
docs: $(VENV)/has-docs
	rm -rf build/docs
	$(BIN)/sphinx-build -M html . build/docs --conf-dir docs --fail-on-warning --quiet
	@echo "Open build/docs/html/index.html"

notebooks: $(VENV)/has-test
	cd notebooks && PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace *.ipynb

# A smoke test of the oldest libraries that pyproject.toml allows. Give it a VENV of its own.
test-lowest: $(VENV)/has-lowest
	$(BIN)/pytest -n 2 -m "smoke and not long"

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-core: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/has-lowest: pyproject.toml | $(BIN)/pip
	$(BIN)/python .ci/lowest.py > $(VENV)/lowest.txt
	$(INSTALL) --constraint $(VENV)/lowest.txt --editable ".[test]"
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable ".[$*]"
	touch $@
