PYTHON ?= python3
BIN := .venv/bin
FLOORS := .venv/floors
# These only check the package, so they stay at their newest.
TOOLS := hatchling|hypothesis|mypy|pytest|ruff

# Compiling every installed module takes longer than the install; Python caches those that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs figures bench floors

demo: .venv/core.stamp
	$(BIN)/qspca demo

# Two processes fill two cores, and BLAS threads that wait for work would only take time from them.
test: .venv/test.stamp
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadgroup

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs.stamp
	$(BIN)/mkdocs build --strict

# The tutorials draw their own pictures when the tests run them.
figures: .venv/test.stamp
	KEEP_FIGURES=1 $(BIN)/pytest -q tests/test_docs.py -k tutorial

bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks $(ARGS)

# The tests again, in an environment of their own, with each dependency at the oldest version that we declare.
floors: $(FLOORS)/installed.stamp
	$(FLOORS)/bin/pytest -q $(or $(ARGS),-n 2 --dist loadgroup)

$(FLOORS)/installed.stamp: pyproject.toml
	$(PYTHON) -m venv --clear $(FLOORS)
	grep -oE '"[A-Za-z][^" ]*>=[0-9.]+"' pyproject.toml | grep -vE '$(TOOLS)' \
		| sed -E 's/"|\[.*\]//g; s/>=/==/' > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install -q --no-compile -c $(FLOORS)/floors.txt -e ".[test]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e .
	touch $@

# Both sets of tools in one install, which CI needs.
.venv/all.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e ".[test,docs]"
	touch $@ .venv/test.stamp .venv/docs.stamp

.venv/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e ".[$*]"
	touch $@
