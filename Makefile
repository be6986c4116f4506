PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Each stamp file stands for the package installed with the extras in its name.
STAMP = $(VENV)/.with-
OLDEST = $(VENV)/oldest
# A quick set that compiles one kernel.
OLDEST_TESTS = tests/cli/test_init.py tests/plant/test_plant_file.py tests/protocol/test_keys.py tests/offline/logs \
	tests/methods/test_cache.py "tests/test_stored_replay.py::test_the_stored_replay_gives_the_same_numbers[dual]"

.PHONY: demo test test-slow test-bounds test-oldest test-arm mutations lint ordinary production wear departure forecasts remedies control accuracy honesty commissioning verdicts starting speed daemon site saving soak kills history offline limits dashboard

demo: $(STAMP)core
	$(BIN)/mapest demo

test: $(STAMP)test
	$(BIN)/python -m mapest.methods.prebuild bank parity arx & $(BIN)/python -m mapest.methods.prebuild dual; wait
	$(BIN)/pytest -n 2 -m "not slow" $(PYTEST_ARGS)

test-slow: $(STAMP)test
	$(BIN)/pytest -n 3 -m slow $(PYTEST_ARGS)

test-bounds: $(STAMP)test
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 -m "not slow" tests/kernels tests/methods tests/memory $(PYTEST_ARGS)

test-oldest: $(OLDEST)/installed
	MAPEST_CACHE=$(OLDEST)/cache $(OLDEST)/bin/pytest -n 2 -m "not slow" $(OLDEST_TESTS) $(PYTEST_ARGS)

# An environment of its own, in which each ">=" of pyproject.toml is "==".
$(OLDEST)/installed: pyproject.toml | $(BIN)/pip
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '"[A-Za-z0-9_.-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(OLDEST)/floors.txt
	$(OLDEST)/bin/pip install --quiet --disable-pip-version-check --no-compile \
		--constraint $(OLDEST)/floors.txt --editable ".[test]"
	@touch $@

test-arm: $(STAMP)test
	tests/arm.sh $(BIN) $(VENV)/arm

mutations: $(STAMP)test
	$(BIN)/python -m tests.mutations

lint: $(STAMP)test $(STAMP)lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

ordinary: $(STAMP)core
	$(BIN)/python -m benchmarks.ordinary $(ORDINARY_ARGS)

production: $(STAMP)core
	$(BIN)/python -m benchmarks.production $(PRODUCTION_ARGS)

forecasts: $(STAMP)core
	$(BIN)/python -m benchmarks.forecasts $(FORECASTS_ARGS)

departure: $(STAMP)core
	$(BIN)/python -m benchmarks.departure $(DEPARTURE_ARGS)

wear: $(STAMP)core
	$(BIN)/python -m benchmarks.wear

remedies: $(STAMP)core
	$(BIN)/python -m benchmarks.remedies $(REMEDIES_ARGS)

control: $(STAMP)core
	$(BIN)/python -m benchmarks.control $(CONTROL_ARGS)

accuracy honesty commissioning verdicts starting speed daemon site saving soak kills history offline limits dashboard: $(STAMP)bench
	$(BIN)/python -m benchmarks.$@

$(STAMP)%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(PIP_ARGS) --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mapest needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
