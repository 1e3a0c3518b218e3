PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
JOBS ?= auto

.PHONY: demo test test-slow lowest lint docs

demo: .venv/.base
	$(BIN)/nbiv demo

test: .venv/.dev
	$(BIN)/pytest -q -n $(JOBS) --dist worksteal -m "not slow"

test-slow: .venv/.dev
	$(BIN)/pytest -q -n $(JOBS) --dist worksteal -m slow

lowest: $(LOWEST)/.test
	$(LOWEST)/bin/pytest -q -n $(JOBS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/.base

$(LOWEST)/.test: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q -r $(LOWEST)/pins.txt -e ".[test]"
	touch $@
