PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Without cached bytecode, each process that a test starts would compile everything again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install dev demo test test-broker lint lock benchmark benchmark-partitions

install: $(VENV)/.installed

dev: $(VENV)/.dev-installed

demo: install
	$(BIN)/spotpilot demo $(ARGS)

# Many tests wait for servers, so there are more processes than cores.
test: dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist worksteal $(ARGS)

# The tests' second MQTT broker. Needs npm.
test-broker:
	cd tests/support/aedes_broker && npm ci --silent --no-audit --no-fund

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Takes about two hours, and needs ../shared.
benchmark: dev .venv-emhass/.installed
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.gaps
	$(BIN)/python -m benchmarks.closed_loop
	$(BIN)/python -m benchmarks.limits
	$(BIN)/python -m benchmarks.latency
	$(BIN)/python -m benchmarks.billing
	$(BIN)/python -m benchmarks.steering
	$(BIN)/python -m benchmarks.intake
	$(BIN)/python -m benchmarks.fanout
	$(BIN)/python -m benchmarks.cycle
	$(BIN)/python -m benchmarks.faults
	$(BIN)/python -m benchmarks.untidy
	$(BIN)/python -m benchmarks.fuzz
	$(BIN)/python -m benchmarks.soak

# Needs root, iproute2 and nftables, so it is not part of `benchmark`. Takes about three minutes.
benchmark-partitions: dev
	$(BIN)/python -m benchmarks.partitions $(ARGS)

.venv-emhass/.installed:
	$(PYTHON) -m venv .venv-emhass
	.venv-emhass/bin/python -m pip install --quiet --disable-pip-version-check emhass==0.18.7
	@touch $@

# Needs uv. Pinned versions are kept; ARGS=--upgrade moves them.
lock:
	uv pip compile --quiet --universal --generate-hashes --python-version 3.11 $(ARGS) \
		--custom-compile-command "make lock" pyproject.toml --group build -o requirements.lock
	uv pip compile --quiet --universal --generate-hashes --python-version 3.11 $(ARGS) \
		--custom-compile-command "make lock" --group dev -c requirements.lock -o requirements-dev.lock

$(VENV)/.installed: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) --require-hashes -r requirements.lock
	$(PIP) --no-deps --no-build-isolation --editable .
	@touch $@

$(VENV)/.dev-installed: $(VENV)/.installed requirements-dev.lock
	$(PIP) --require-hashes --no-compile -r requirements-dev.lock
	@touch $@
