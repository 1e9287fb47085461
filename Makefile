# Each target sets up what it needs in .venv. It takes Python 3.11 or later, and nothing else.
PYTHON ?= python3
BIN := .venv/bin
EXTRAS := .[apps,video,dask]

.PHONY: demo test check docs bench

demo: .venv/.demo
	$(BIN)/quatreg demo

test: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses 4 -q

check: .venv/.check
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.check
	$(BIN)/sphinx-build -W -q -b html docs docs/_build/html
	$(BIN)/sphinx-build -W -q -b doctest docs docs/_build/doctest

bench: .venv/.bench
	$(BIN)/python benchmarks/speed.py

.venv/.pip:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q "pip>=25.1"
	touch $@

.venv/.demo: pyproject.toml .venv/.pip
	$(BIN)/pip install -q -e ".[apps]"
	touch $@

.venv/.test: pyproject.toml .venv/.pip
	$(BIN)/pip install -q -e "$(EXTRAS)" --group test --group cupy-names
	touch $@

.venv/.check: pyproject.toml .venv/.pip
	$(BIN)/pip install -q -e "$(EXTRAS)" --group lint --group types --group docs
	touch $@

.venv/.bench: pyproject.toml .venv/.pip
	$(BIN)/pip install -q -e "$(EXTRAS)" --group bench
	touch $@
