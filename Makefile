# Every target creates .venv and installs what it needs there. Choose the Python with PYTHON=.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
JOBS ?= 2
TOO_OLD := onebit_nb needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12

.PHONY: help demo test lint export docs lab clean

help: ## list these targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-7s %s\n", $$1, $$2 }' Makefile

demo: .venv/.library ## recover a signal, print its errors and save a plot
	$(BIN)/onebit demo

# The processes already fill the cores, so each gets one BLAS thread.
# The chapters run outside the checkout, as downloaded copies would.
test: export OMP_NUM_THREADS = 1
test: export OPENBLAS_NUM_THREADS = 1
test: lint ## run every check: style, types, notebooks and tests
	away=$$(mktemp -d) && trap 'rm -rf "$$away"' EXIT && cp nbs/*.ipynb "$$away" && \
		$(BIN)/nbdev_test --n_workers $(JOBS) --path "$$away" --skip_file_re '^index'
	$(BIN)/nbdev_test --n_workers $(JOBS) --path nbs/index.ipynb
	$(BIN)/nbdev_test --n_workers $(JOBS) --path nbs/internals
	$(BIN)/pytest --numprocesses $(JOBS) --dist loadfile --no-loadscope-reorder

lint: .venv/.tools ## check style and types only
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

export: .venv/.tools ## write the package and README.md from the notebooks
	$(BIN)/nbdev_export
	$(BIN)/python docs/readme.py

docs: .venv/.tools ## build the site in _site/
	rm -rf _site
	$(BIN)/python docs/pages.py _site
	@echo "Open _site/index.html in a browser."

lab: .venv/.lab ## open the notebooks in Jupyter
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/nbs/index.ipynb

clean: ## remove the environment, the site and the caches
	rm -rf .venv _site dist .hypothesis .*_cache

.venv/.library: pyproject.toml requirements-dev.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("$(TOO_OLD)")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) --constraint requirements-dev.txt --editable .
	@touch $@

.venv/.tools: .venv/.library
	$(INSTALL) --requirement requirements-dev.txt
	@touch $@

.venv/.lab: .venv/.tools
	$(INSTALL) --constraint requirements-dev.txt 'jupyterlab>=4,<5'
	@touch $@
