PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmarks

demo: .venv/.installed
	$(BIN)/sparsyn demo

test: .venv/.installed-test
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/mypy

# The peers are optional: a solver that does not install is left out of the comparison.
benchmarks: .venv/.installed-test
	-$(BIN)/python -m pip install --quiet cvxopt py-spy qics sdpa-python
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ .venv/.installed
