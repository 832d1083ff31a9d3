PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CYTHON := $(wildcard $(addprefix sgemmcube/_kernels/,*.pyx *.pxd */*.pyx */*.pxd */*.pxi */*/*.pxi))
PACKAGE := pyproject.toml setup.py $(CYTHON) $(wildcard sgemmcube/_kernels/vector/*.h sgemmcube/_blas/client/*.[ch] sgemmcube/_blas/client/*.map)

PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

.PHONY: reproduce test test-all lint docs wheel bench peers sanitize test-avx512 test-neon test-install clean

reproduce: $(VENV)/built
	$(BIN)/sgemmcube reproduce $(ARGS)

test: $(VENV)/dev
	$(PYTEST) -m "not slow" $(ARGS)
	@echo "The slow tests, and those that need PyTorch, were left out: make test-all runs them."

test-all: $(VENV)/dev $(VENV)/peers
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/dev $(VENV)/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(CYTHON)
	$(BIN)/lint-imports --no-cache
	$(BIN)/python scripts/check_docstrings.py
	$(BIN)/python scripts/check_includes.py
	$(BIN)/python scripts/check_schemas.py
	$(BIN)/mypy

docs: $(VENV)/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html."

bench: $(VENV)/built
	$(BIN)/python -m bench $(ARGS)

peers: $(VENV)/peers

sanitize test-avx512 test-neon: $(VENV)/dev
wheel test-install: $(VENV)/wheel
sanitize test-avx512 test-neon wheel test-install:
	PYTHON=$(abspath $(BIN)/python) bash scripts/$@.sh $(ARGS)

clean:
	rm -rf $(VENV) build dist *.egg-info sgemmcube/_kernels/*.so sgemmcube/_*/*/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(PACKAGE) | $(BIN)/python
	@echo "Installing NumPy and compiling the kernels: a minute or two, and only once."
	$(BIN)/pip install --quiet --editable ".[report]"
	@touch $@

# Each of these files says that the packages of one extra are installed.
$(VENV)/dev $(VENV)/docs $(VENV)/peers: | $(VENV)/built
$(addprefix $(VENV)/,dev lint docs peers wheel): pyproject.toml | $(BIN)/python
	@echo "Installing the packages of the $(@F) extra."
	$(BIN)/python scripts/requirements.py $(@F) > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	@touch $@
