# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.12 ...`.
# Python 3.11 and 3.12 come first, since Bytewax has no build for a later one.
WITH_BYTEWAX := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 12))
SUPPORTED := import sys; sys.exit(sys.version_info < (3, 11))
PYTHONS = python3 python3.12 python3.11 python3.13 python3.14 $(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/3.*/bin/python3)
first_python = $(shell for p in $(PYTHONS); do $$p -c '$(1)' 2>/dev/null && echo $$p && break; done)
PYTHON ?= $(or $(call first_python,$(WITH_BYTEWAX)),$(call first_python,$(SUPPORTED)),python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
FOLDERS := cli dashboard engine flows replay store

.PHONY: demo live-demo kafka test test-kafka test-installs lint bench accuracy install bytewax

demo: install
	$(BIN)/tickratio demo

live-demo: bytewax install
	@exec $(BIN)/python scripts/live_demo.py $(PORT)

kafka: install
	@exec $(BIN)/python scripts/apache_kafka.py $(PORT)

# Three processes keep two cores busy, since many tests wait for a broker or a browser.
test: bytewax .venv/with-test install
	$(BIN)/tickratio compile
	$(BIN)/pytest --numprocesses 3 --dist worksteal

test-kafka: bytewax .venv/with-test install
	$(BIN)/tickratio compile
	$(BIN)/pytest tests/real_kafka

test-installs: bytewax .venv/with-test install
	$(BIN)/tickratio compile
	$(BIN)/pytest tests/installs

# The files of api/ are those of the package `tickratio` itself.
lint: bytewax .venv/with-test .venv/with-lint
	rm -rf .venv/types && mkdir -p .venv/types/tickratio
	for file in $(wildcard api/*.py api/py.typed); do ln -s ../../../$$file .venv/types/tickratio/; done
	for folder in $(FOLDERS); do ln -s ../../../$$folder .venv/types/tickratio/; done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p tickratio
	PYTHONPATH=.venv/types $(BIN)/lint-imports

bench: bytewax .venv/with-bench install
	$(BIN)/python benchmarks/run.py $(ROWS)

accuracy: .venv/with-boost install
	$(BIN)/python benchmarks/accuracy.py

# pip compiles no bytecode for an editable install, and Python may be set not to keep any.
install: .venv/installed
	@$(BIN)/python -m compileall -q api $(FOLDERS)

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/with-%: .venv/installed
	$(INSTALL) --editable '.[$*]'
	touch $@

HOW_TO_GET_BYTEWAX = Bytewax, and so Python 3.11 or 3.12. Install one, then run: rm -rf .venv && make PYTHON=/path/to/python3.12

bytewax: | $(BIN)/python
	@$(BIN)/python -c '$(WITH_BYTEWAX)' || { echo "make $(MAKECMDGOALS) needs $(HOW_TO_GET_BYTEWAX) $(MAKECMDGOALS)" >&2; exit 2; }

$(BIN)/python:
	@python='$(PYTHON)'; $$python -c '$(SUPPORTED)' 2>/dev/null || { \
		echo "tickratio needs Python 3.11 or later, but $$python is: $$($$python --version 2>&1)." >&2; \
		echo "Install Python 3.12, and run: make PYTHON=/path/to/python3.12 $(MAKECMDGOALS)" >&2; exit 2; }; \
	$$python -m venv .venv
	@$(BIN)/python -c '$(WITH_BYTEWAX)' || \
		echo "Using $$($(BIN)/python --version). Only 'tickratio live' and --recover need $(HOW_TO_GET_BYTEWAX) install" >&2
