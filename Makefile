PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
export PATH := $(CURDIR)/$(BIN):$(PATH)
# The matrices are small, and idle BLAS threads would compete with the simulations for the cores.
export OPENBLAS_NUM_THREADS ?= 1

# What the notebooks' results depend on, besides the notebooks themselves.
INPUTS := $(shell find lib/sepmix book/data -type f -not -path '*/__pycache__/*') _toc.yml
INPUTS += book/_tools/kernel_startup.ipy

.PHONY: book pdf refresh test lab lint bench wheel-test lowest-test clean

# Only pages that were edited run again, unless an input has changed or the last build failed.
book: _build/inputs
	rm _build/inputs
	$(BIN)/jupyter-book build . --warningiserror --keep-going
	touch _build/inputs

_build/inputs: .venv/installed $(INPUTS)
	rm -rf _build/.doctrees
	mkdir -p _build
	touch $@

# LaTeX is written from the pages that `book` has run. Whatever overruns the margin is listed last.
pdf: book
	@command -v latexmk >/dev/null || { echo "make pdf needs TeX: see book/reference/install.md"; exit 1; }
	$(BIN)/jupyter-book build . --builder latex --warningiserror --keep-going
	cd _build/latex && latexmk -pdfxe -norc -g -silent -Werror sepmix.tex \
		|| { grep -A 4 -E '^!|undefined' sepmix.log; exit 1; }
	cp _build/latex/sepmix.pdf _build/sepmix.pdf
	@grep -E '^Overfull|^Package sepmix Warning' _build/latex/sepmix.log || true

# ONLY may name the notebooks to run, or be --no-run.
refresh: .venv/installed
	$(BIN)/python book/_tools/refresh.py $(ONLY)

test: .venv/installed
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lab: .venv/installed
	$(BIN)/jupyter lab book

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel-test: .venv/installed
	$(BIN)/python .ci/check_wheel.py

# Each version of Numba would discard the other's cache, so this one has its own.
lowest-test: $(LOWEST)/installed
	PYTHONPATH=$(CURDIR)/lib NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/numba \
		$(LOWEST)/bin/pytest -c .ci/lowest.ini --rootdir .

bench: .venv/installed
	$(BIN)/pip install --quiet py-pde==0.59.0
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf _build build dist

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements.txt -e .
	touch $@

# Only the tests use pandas, whose later versions refuse the lowest xarray.
$(LOWEST)/installed: requirements.txt pyproject.toml .ci/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest_versions.py > $(LOWEST)/pins.txt
	grep -E '^(pytest|hypothesis)==' requirements.txt >> $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --no-compile -r $(LOWEST)/pins.txt 'pandas==2.1.*'
	touch $@
