PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LAYERS := formats dsp sim blocks flowgraphs tools

.PHONY: install demo test lint bench

install: $(VENV)/.installed

demo: install
	$(BIN)/aodflow demo

test: $(VENV)/.dev-installed
	$(BIN)/pytest -n auto

bench: $(VENV)/.dev-installed
	$(BIN)/aodflow bench

# mypy does not follow the editable install, so it sees the tree through a link named aodflow.
lint: $(VENV)/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing && ln -sfn ../.. build/typing/aodflow
	MYPYPATH=build/typing $(BIN)/mypy $(LAYERS:%=-p aodflow.%)
	PYTHONPATH=build/typing $(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
