PYTHON ?= python3
BIN := .venv/bin
OLDEST ?= .venv-oldest

.PHONY: demo test test-all test-oldest lint benchmarks

demo: .venv/.installed
	$(BIN)/sparsyn demo

# Many tests start a process, and each would otherwise compile the package where Python keeps no cache.
# With a process on each core, the threads of BLAS would only wait for each other.
test test-all: .venv/.installed-test
	$(BIN)/python -m compileall -q src
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(if $(filter test,$@),-m "not slow")

# Every dependency at its declared lower bound, which needs Python 3.11. TESTS picks some tests.
# The matlab extra is left out, since mat-io asks for a newer NumPy and h5py than we do.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/python -m pytest $(TESTS)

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

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python tests/oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/constraints.txt \
		--editable ".[control,dask,hdf5,xlsx]" cvxpy hypothesis mpmath pytest slycot
	touch $@
