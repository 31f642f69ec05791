# Every target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SOURCE := src adapters plugins
TRIALS ?= 100000
JOBS ?= 2
SECONDS ?= 600
FUZZ_TARGETS ?= prism pepa yaml xml text

.PHONY: demo test lint soak fuzz bench clean

demo: $(VENV)/.installed-report
	@$(BIN)/python examples/demo.py

test: $(VENV)/.installed-dev
	@$(BIN)/python -m compileall -q $(SOURCE)
	$(BIN)/pytest -n auto -rs

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: $(VENV)/.installed-dev
	$(BIN)/python tests/soak.py $(TRIALS) --jobs $(JOBS)

fuzz: $(VENV)/.installed-fuzz
	set -e; for target in $(FUZZ_TARGETS); do $(BIN)/python tests/fuzz/fuzz.py $$target $(SECONDS); done

bench: $(VENV)/.installed-bench
	@$(BIN)/python -m compileall -q $(SOURCE)
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) build dist benchmarks/results

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
