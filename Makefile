PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench bench-quick pictures

demo: $(VENV)/.has-demo
	$(BIN)/matfree-cur demo

test: $(VENV)/.has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy matfree_cur

docs: $(VENV)/.has-dev
	$(BIN)/sphinx-build -q -E --fail-on-warning -c docs . build/site

bench: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks

bench-quick: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks --quick

pictures: $(VENV)/.has-dev
	$(BIN)/python docs/pictures.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[plot,fem]"
	touch $@

$(VENV)/.has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
