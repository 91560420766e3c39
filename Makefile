PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.DEFAULT_GOAL := demo
.PHONY: demo test lint bench paper

$(VENV)/.dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

$(VENV)/.bench: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	touch $@

demo: $(VENV)/.dev
	$(BIN)/wafercomplete predict sample_data/dies.csv -o out/demo

test: $(VENV)/.dev
	$(BIN)/pytest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# DATA=FOLDER adds the benchmarks on measured silicon; docs/accuracy.md says what the folder holds.
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/batch.py
	$(BIN)/python benchmarks/reading.py $(if $(DATA),$(DATA)/exports)
	$(BIN)/python benchmarks/writing.py
	$(if $(DATA),$(BIN)/python benchmarks/accuracy.py $(DATA))

paper: $(VENV)/.dev
	$(BIN)/python benchmarks/paper.py
