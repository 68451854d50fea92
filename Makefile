PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --quiet --disable-pip-version-check

.PHONY: run test lint bench

run: .venv/.run
	$(BIN)/maintopt solve telecom-line --horizon 50

# Each of the two processes has a core, so more threads would only wait for each other.
test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python tools/check_programs.py
	$(BIN)/lint-imports

# pip compiles the peers as it installs them, so maintopt is compiled too.
bench: .venv-bench/.ready
	.venv-bench/bin/python -m compileall -q maintopt
	.venv-bench/bin/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) -e .
	$(BIN)/python -m compileall -q maintopt
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) -e ".[dev]"
	$(BIN)/python -m compileall -q maintopt
	touch $@ .venv/.run

.venv-bench/.ready: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python $(INSTALL) -e . -r benchmarks/requirements.txt
	touch $@
