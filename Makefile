# Each target sets up what it needs in .venv. It takes Python 3.11 or later, and for the kernels
# GCC or Clang.
PYTHON ?= python3
BIN := .venv/bin
EXTRAS := .[apps,video,fits,dask]
KERNELS := $(wildcard backends/kernels/*pp)
OTHER_CPP := $(wildcard backends/quatreg_backends/cuda/*) $(shell find tools -name '*.cpp' -o -name '*.h')
SOURCES := pyproject.toml backends/kernels/CMakeLists.txt $(KERNELS) .venv/.build
# The build folder is kept, so the kernels are compiled again only when they have changed.
INSTALL := PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pip install -q --no-build-isolation -Cbuild-dir=.venv/kernels

.PHONY: demo test gallery check tidy docs bench

demo: .venv/.demo
	$(BIN)/quatreg demo

test: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses 4 -q -m "not packaging"

gallery: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses 4 -q -m gallery tests/test_gallery.py

check: .venv/.check
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/clang-format --dry-run --Werror $(KERNELS) $(OTHER_CPP)

tidy: .venv/.check
	$(BIN)/clang-tidy --quiet $(filter %.cpp,$(KERNELS)) -- -std=c++17 -DQUATREG_MODULE_NAME=_baseline \
	  -isystem "$$($(BIN)/python -m nanobind --include_dir)" \
	  -isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"

docs: .venv/.check
	$(BIN)/sphinx-build -W -q -b html -d docs/_build/doctrees docs docs/_build/html
	$(BIN)/sphinx-build -W -q -b doctest -d docs/_build/doctrees docs docs/_build/doctest

bench: .venv/bench/.ready
	.venv/bench/bin/python benchmarks everyday
	.venv/bench/bin/python benchmarks iterative_solvers

.venv/.build: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q "pip>=25.1"
	$(BIN)/pip install -q --group build
	touch $@

.venv/.demo: $(SOURCES)
	$(INSTALL) -e ".[apps]"
	touch $@

.venv/.test: $(SOURCES)
	$(INSTALL) -e "$(EXTRAS)" --group test --group cupy-names
	touch $@

.venv/.check: $(SOURCES)
	$(INSTALL) -e "$(EXTRAS)" --group lint --group types --group docs
	touch $@

# The peers have an environment of their own, since PyTorch's CUDA libraries can clash with CuPy's.
.venv/bench/.ready: $(SOURCES)
	test -x .venv/bench/bin/python || $(PYTHON) -m venv .venv/bench
	.venv/bench/bin/python -m pip install -q "pip>=25.1"
	.venv/bench/bin/pip install -q -e "$(EXTRAS)" --group bench
	touch $@
