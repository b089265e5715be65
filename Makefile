# Each target sets up what it needs in $(VENV). Choose another Python with `make PYTHON=... VENV=...`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# `make test OLDEST=1 VENV=.venv-oldest` runs on the oldest versions that pyproject.toml allows.
OLDEST ?=
# Tests run side by side, so BLAS has no core to spare.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-slow test-pymc test-long examples notebooks store-notebooks lint docs studies wheel-check

demo: $(VENV)/installed
	$(BIN)/bayes-br demo --out out

test: $(VENV)/installed-dev
	$(PYTEST) -m "not slow and not long"

test-slow: $(VENV)/installed-dev
	$(PYTEST) -m slow --ignore tests/test_docs.py

# The part of test-slow that samples users' own models, for a run on the oldest PyMC.
test-pymc: $(VENV)/installed-dev
	$(PYTEST) -m slow tests/dependence/test_own_model.py

test-long: $(VENV)/installed-dev
	$(PYTEST) -m long

# The code in the README and in the manual.
examples: $(VENV)/installed-dev
	$(PYTEST) -m slow tests/test_docs.py

notebooks: $(VENV)/installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(PYTEST) --nbmake --nbmake-timeout 600 notebooks

store-notebooks: $(VENV)/installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(PYTEST) --nbmake --overwrite --nbmake-timeout 600 notebooks
	$(BIN)/python tools/tidy_notebooks.py

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet

# The quick mode of every simulation study and benchmark.
studies: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.evidence.quick
	$(BIN)/python benchmarks/speed/run.py --quick

wheel-check:
	PYTHON=$(PYTHON) tools/check_wheel.sh

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[maps]"
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
ifdef OLDEST
	$(BIN)/python tools/oldest.py >$(VENV)/oldest.txt
	$(BIN)/python -m pip install --quiet --constraint $(VENV)/oldest.txt --editable ".[test]"
else
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
endif
	touch $@ $(VENV)/installed
