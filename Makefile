PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The build of PETSc, real or complex. Its environment comes from conda-forge.
SCALAR ?= real
PETSC := $(CURDIR)/.venv-petsc-$(SCALAR)
IN_PETSC := OMP_NUM_THREADS=1 MPIEXEC_TIMEOUT=240 micromamba run -p $(PETSC)

.PHONY: demo test test-petsc lint docs bench bench-quick pictures

demo: $(VENV)/.has-demo
	$(BIN)/matfree-cur demo

test: $(VENV)/.has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal

# The last line is a job that must be aborted with its error, and not hang.
test-petsc: $(PETSC)/.has-dev
	$(IN_PETSC) python -m pytest -q tests/petsc
	$(IN_PETSC) mpiexec -n 2 python -m mpi4py -m pytest -q -x -p no:cacheprovider tests/petsc
	$(IN_PETSC) mpiexec -n 2 python -m tests.petsc.stranded 2>&1 | grep -c "KeyError: 'mine'"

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

$(PETSC)/.has-dev: pyproject.toml
	micromamba create -q -y -p $(PETSC) -c conda-forge --override-channels "python>=3.11" pip \
	    "fenics-dolfinx>=0.10" "petsc=*=$(SCALAR)*" mpich scikit-sparse "libblas=*=*openblas"
	$(IN_PETSC) python -m pip install -q -e ".[plot,pymor]" pytest hypothesis
	touch $@
