PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
QUICK := tests/engine/clauses tests/engine/test_edges.py tests/market tests/warehouse tests/readers

.PHONY: demo test quick coverage docs lint hooks install constraints

demo: $(INSTALLED)
	$(BIN)/swem demo

# Three processes suit two cores, as the Kafka tests spend much of their time waiting.
test: $(INSTALLED)
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

# The rules, the arithmetic and the readers, with no broker, browser, demo or reference data.
quick: $(INSTALLED)
	SWEM_REFERENCE_DATA= $(BIN)/pytest -n 2 --dist loadfile -q $(QUICK)

# Line and branch coverage of all tests, or of some: make coverage TESTS=tests/market
coverage: $(INSTALLED)
	$(BIN)/pytest -n 3 --dist loadfile --timeout 0 --cov --cov-report term --cov-report html $(TESTS)

docs: $(INSTALLED)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

hooks: $(INSTALLED)
	$(BIN)/pre-commit install

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 14) else "OpenSWEM needs Python 3.11 to 3.13: make PYTHON=python3.11")'
	@echo "Setting up .venv. The first time takes a few minutes."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@

# Pins every package at the version now in .venv. Raise the lower bounds in pyproject.toml to match.
constraints:
	$(BIN)/pip freeze --exclude-editable > constraints.txt
