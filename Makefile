# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.12 ...`.
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 12))
PYTHON ?= $(firstword $(foreach p,python3 python3.12 python3.11,$(shell $(p) -c '$(SUPPORTED)' 2>/dev/null && echo $(p))) python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
FOLDERS := cli dashboard engine flows replay

.PHONY: demo test lint bench accuracy install

demo: install
	$(BIN)/tickratio demo

test: .venv/with-test
	$(BIN)/tickratio compile
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: .venv/with-test .venv/with-lint
	mkdir -p .venv/types/tickratio
	for folder in $(FOLDERS); do ln -sfn ../../../$$folder .venv/types/tickratio/$$folder; done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p tickratio
	PYTHONPATH=.venv/types $(BIN)/lint-imports

bench: .venv/with-bench
	$(BIN)/python benchmarks/run.py $(ROWS)

accuracy: install
	$(BIN)/python benchmarks/accuracy.py

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/with-%: .venv/installed
	$(INSTALL) --editable '.[$*]'
	touch $@

$(BIN)/python:
	@$(PYTHON) -c '$(SUPPORTED)' 2>/dev/null || { \
		echo "tickratio needs Python 3.11 or 3.12 (Bytewax has no build for a later one), but $(PYTHON) is: $$($(PYTHON) --version 2>&1)."; \
		echo "Install one of them, and run: make PYTHON=/path/to/python3.12 $(MAKECMDGOALS)"; exit 2; } >&2
	$(PYTHON) -m venv .venv
