# Each target sets up what it needs in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= $(VENV)/lowest
PLUGINS := $(wildcard plugins/*/pyproject.toml)

# Tests start many interpreters, and each would compile every library anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest lint docs bench

demo: $(VENV)/.base
	$(BIN)/opframe demo

test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# The same tests, with each required dependency at its lower bound.
test-lowest: $(LOWEST)/.test
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal $(ONLY)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy opframe $(wildcard plugins/*/*.py)

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml $(PLUGINS) | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e '.[dev]' $(addprefix -e ,$(dir $(PLUGINS)))
	touch $@

$(VENV)/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[bench]'
	touch $@

$(LOWEST)/.test: pyproject.toml $(PLUGINS)
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python tests/project/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install -q -c $(LOWEST)/constraints.txt -e '.[test]' \
		$(addprefix -e ,$(dir $(PLUGINS)))
	touch $@
