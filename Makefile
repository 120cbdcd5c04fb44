# Each target sets up what it needs in .venv. Pass more options as ARGS, as in: make solve WAVE=tau3 ARGS=--json
PYTHON ?= python3
VENV ?= .venv
WAVE ?= tau1
METHOD ?= risk-optimal
BIN := $(VENV)/bin
EVENT := $(if $(DATE),--date $(DATE))
ORIGIN := --date $(or $(DATE),2025-10-10) $(if $(FROM),--from "$(FROM)")

.PHONY: demo install test coverage lint reference hooks wheel lowest bench fetch replay waves reconstruct calibrate solve evaluate report

demo: install
	$(BIN)/adl replay --demo $(ARGS)

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

test: $(VENV)/.developing
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(ARGS)

coverage: $(VENV)/.developing
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --cov --cov-report term --cov-report html $(ARGS)

reference: $(VENV)/.developing
	$(BIN)/python -m tools.reference

hooks: $(VENV)/.developing
	$(BIN)/pre-commit install

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.developing
	bash .ci/check-installs $(BIN)/python

lowest:
	bash .ci/check-lowest $(PYTHON)

bench: $(VENV)/.developing
	$(BIN)/python -m benchmarks $(ARGS)

fetch replay: install
	$(BIN)/adl $@ $(ORIGIN) $(ARGS)

waves: install
	$(BIN)/adl waves $(EVENT) $(ARGS)

reconstruct calibrate evaluate report: install
	$(BIN)/adl $@ $(EVENT) --wave $(WAVE) $(ARGS)

solve: install
	$(BIN)/adl solve $(EVENT) --wave $(WAVE) --method $(METHOD) $(ARGS)
