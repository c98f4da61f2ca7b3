PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: book test lab lint bench wheel-test clean

book: .venv/installed
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

test: .venv/installed
	$(BIN)/pytest

lab: .venv/installed
	$(BIN)/jupyter lab book

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel-test: .venv/installed
	$(BIN)/python .ci/check_wheel.py

# lattice_mc pins a version of coverage that breaks Numba, and needs none of its pins to run.
bench: .venv/installed
	$(BIN)/pip install --quiet py-pde==0.59.0
	$(BIN)/pip install --quiet --no-deps lattice_mc==1.0.4
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf _build build dist

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements.txt -e .
	touch $@
