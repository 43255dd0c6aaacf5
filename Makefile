PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start many processes, and each would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: demo test lint bench generate constraints

demo: $(VENV)/.demo
	@$(BIN)/zonewatch demo $(ARGS)

# Four workers even on two cores, since the tests of the daemon spend much of their time waiting.
test: $(VENV)/.test
	$(BIN)/pytest --numprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.test
	$(BIN)/python -m tests.benchmarks $(ARGS)

# Rewrites the files that are made from the code. A test fails while one is out of date.
generate: $(VENV)/.test
	$(BIN)/python -m tests.generated

# Pins what is installed now.
constraints: $(VENV)/.test
	$(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip --exclude setuptools > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "zonewatch needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo $(VENV)/.test: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing zonewatch[$*] into $(VENV) ..."
	@$(INSTALL) '.[$*]'
	@touch $@
