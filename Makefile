PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CYTHON := $(wildcard $(addprefix sgemmcube/_kernels/,*.pyx *.pxd */*.pxi))
PACKAGE := pyproject.toml setup.py $(CYTHON) $(wildcard sgemmcube/_kernels/vector/*.h)

.PHONY: reproduce test lint bench peers sanitize test-neon test-install clean

reproduce: $(VENV)/built
	$(BIN)/sgemmcube reproduce $(ARGS)

test: $(VENV)/dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup $(ARGS)

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(CYTHON)
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: $(VENV)/built
	$(BIN)/python -m bench $(ARGS)

# Other simulators, as oracles for the tests and as rivals in the benchmark.
peers: $(VENV)/built
	@echo "Installing PyTorch, MMA-Sim and APyTypes."
	$(BIN)/pip install --quiet torch==2.13.0 mmasim apytypes

sanitize test-neon test-install: $(VENV)/dev
	PYTHON=$(abspath $(BIN)/python) bash scripts/$@.sh $(ARGS)

clean:
	rm -rf $(VENV) build dist *.egg-info sgemmcube/_kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(PACKAGE) | $(BIN)/python
	@echo "Installing NumPy and compiling the kernels: a minute or two, and only once."
	$(BIN)/pip install --quiet --editable ".[report]"
	@touch $@

$(VENV)/dev: pyproject.toml | $(VENV)/built
	@echo "Installing the tools for tests and linting."
	$(BIN)/python scripts/requirements.py dev > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	@touch $@
