PYTHON ?= python3
VENV ?= .venv
# One more than two cores, since many tests wait for a daemon.
TEST_PROCESSES ?= 3
BIN := $(VENV)/bin
PIP_INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --numprocesses $(TEST_PROCESSES) --dist loadfile --no-loadscope-reorder
QUICK_TESTS := tests/solvers/appraisal tests/solvers/records tests/solvers/source \
	$(patsubst %,tests/solvers/methods/test_%.py,regional near_source time_dependent) \
	$(patsubst %,tests/solvers/inversion/test_%.py,editing choices) \
	tests/service/pipeline/assessment/test_assess.py tests/service/config tests/test_docs.py solvers

# The tests start hundreds of processes, each of which would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install quick test lint docs

demo: install
	$(BIN)/quaketensor demo $(DEMO_OPTIONS)

install: $(VENV)/installed

test: $(VENV)/installed-dev
	$(PYTEST) $(PYTEST_OPTIONS)

quick: lint
	$(PYTEST) --quiet --warm-cache -m "not shared and not slow" $(QUICK_TESTS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-dev
	$(BIN)/python -m docs.reference

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --editable '.[dev,cluster,postgres,seedlink4]'
	touch $@ $(VENV)/installed
