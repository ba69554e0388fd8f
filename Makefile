PYTHON ?= python3
BIN := .venv/bin
# Packages are installed without bytecode. If none could be kept, every process would compile them again.
unexport PYTHONDONTWRITEBYTECODE
.PHONY: demo test test-slow test-browser lint format

demo: .venv/demo.stamp
	$(BIN)/pacelab run

test: .venv/dev.stamp
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

# The statistical tests, and those that start and stop many processes.
test-slow: .venv/dev.stamp
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow
# These need Chromium on PATH.
test-browser: .venv/browser.stamp
	$(BIN)/python -m pytest -q tests/browser

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: .venv/dev.stamp
	$(BIN)/ruff format .

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -c constraints.txt -e .
	touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -c constraints.txt -e ".[dev]"
	touch $@ .venv/demo.stamp

.venv/browser.stamp: .venv/dev.stamp
	$(BIN)/python -m pip install -q --no-compile -c constraints.txt -e ".[browser]"
	touch $@
