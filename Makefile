# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.12 ...`.
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 12))
PYTHON ?= $(firstword $(foreach p,python3 python3.12 python3.11,$(shell $(p) -c '$(SUPPORTED)' 2>/dev/null && echo $(p))) python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
FOLDERS := cli dashboard engine flows replay store

.PHONY: demo live-demo kafka test test-kafka lint bench accuracy install

demo: install
	$(BIN)/tickratio demo

live-demo: install
	@exec $(BIN)/python scripts/live_demo.py $(PORT)

kafka: install
	@exec $(BIN)/python scripts/apache_kafka.py $(PORT)

# Three processes keep two cores busy, since many tests wait for a broker or a browser.
test: .venv/with-test install
	$(BIN)/tickratio compile
	$(BIN)/pytest --numprocesses 3 --dist worksteal

test-kafka: .venv/with-test install
	$(BIN)/tickratio compile
	$(BIN)/pytest tests/real_kafka

# The files of api/ are those of the package `tickratio` itself.
lint: .venv/with-test .venv/with-lint
	rm -rf .venv/types && mkdir -p .venv/types/tickratio
	for file in $(wildcard api/*.py api/py.typed); do ln -s ../../../$$file .venv/types/tickratio/; done
	for folder in $(FOLDERS); do ln -s ../../../$$folder .venv/types/tickratio/; done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p tickratio
	PYTHONPATH=.venv/types $(BIN)/lint-imports

bench: .venv/with-bench install
	$(BIN)/python benchmarks/run.py $(ROWS)

accuracy: install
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

# Where no Python suits, uv fetches one. Where there is no uv either, the unsuitable Python installs it.
$(BIN)/python:
	@if $(PYTHON) -c '$(SUPPORTED)' 2>/dev/null; then $(PYTHON) -m venv .venv; exit; fi; \
	echo "The flows need Python 3.11 or 3.12 (Bytewax has no build for a later one), but $(PYTHON) is: $$($(PYTHON) --version 2>&1)." >&2; \
	echo "Getting Python 3.12 with uv." >&2; \
	uv=$$(command -v uv) || { uv=.uv/bin/uv; $(PYTHON) -m venv .uv && .uv/bin/pip install --quiet --disable-pip-version-check uv; }; \
	$$uv venv --quiet --no-project --seed --python-preference only-managed --python 3.12 .venv || { \
		echo "That failed. Install Python 3.12, and run: make PYTHON=/path/to/python3.12 $(MAKECMDGOALS)" >&2; exit 2; }
