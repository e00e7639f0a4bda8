# Each target sets up the environment that it needs, in $(VENV).
PYTHON ?= python3
VENV ?= .venv
CONFIG ?= quickstart
OUT ?= runs/$(CONFIG)-$(shell date +%Y%m%d-%H%M%S)
BIN := $(VENV)/bin
KERNEL := $(wildcard tf_edn/kernel/*.[ch])

.PHONY: run test lint install

run: $(VENV)/.installed
	$(BIN)/python -m tf_edn.train --config "$(CONFIG)" --out "$(OUT)" $(ARGS)

test: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 TF_NUM_INTRAOP_THREADS=1 \
		$(BIN)/python -m pytest -n 2 --dist loadscope --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy tf_edn export

install: $(VENV)/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tf-edn needs Python 3.11 or later: set PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: setup.cfg $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --editable ".[test,lint]"
	@touch $@ $(VENV)/.installed
