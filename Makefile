PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PEERS_VENV ?= .venv-peers
export PEERS_VENV
CATALOGUE_VENV ?= .venv-catalogue
export CATALOGUE_VENV

.PHONY: run install test test-long old-sqlite agents background lint docs bench bench-all log-bench fleet-bench chaos soak differential differential-guards catalogue mcp image lock

run: install  ## The gateway beside a sample API
	$(BIN)/gateway demo

install: $(VENV)/.installed

MEASURE := $(if $(filter 1,$(COVERAGE)),$(BIN)/python tools/line_coverage/run.py)
test: $(VENV)/.dev-installed  ## Pass options as in: make test ARGS="tests/proxy -k tunnel" COVERAGE=1
	tools/install_system_packages.sh
	$(MEASURE) $(BIN)/python -m pytest -q -n 3 --dist loadscope $(ARGS)

test-long: $(VENV)/.dev-installed  ## The checks that are too slow for every change, in files named long_*.py
	tools/install_system_packages.sh
	$(BIN)/python -m pytest -q -n 2 --dist loadscope -o 'python_files=long_*.py' --timeout 600 $(ARGS)

lint: $(VENV)/.dev-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	PATH="$(BIN):$$PATH" biome lint --error-on-warnings

docs: $(VENV)/.dev-installed  ## Writes docs/reference/ from the source
	$(BIN)/python -m tools.reference

bench: $(VENV)/.dev-installed $(PEERS_VENV)/.installed  ## Against nono, Caddy, keys-on-the-wire and mitmproxy
	$(BIN)/python -m benchmarks.peers $(ARGS)

bench-all: bench
	$(BIN)/python -m benchmarks.streams
	$(BIN)/python -m benchmarks.scrubbing
	$(BIN)/python -m benchmarks.leak_guard
	$(BIN)/python -m benchmarks.grpc_streams
	$(BIN)/python -m benchmarks.limits
	$(BIN)/python -m benchmarks.patterns
	$(BIN)/python -m benchmarks.fairness
	$(BIN)/python -m benchmarks.policy_rules
	$(BIN)/python -m benchmarks.catalogue
	$(BIN)/python -m benchmarks.sandbox
	$(BIN)/python -m benchmarks.masking
	$(BIN)/python -m benchmarks.telemetry
	$(BIN)/python -m benchmarks.audit_log --events 1000000 --everything
	$(BIN)/python -m benchmarks.identity
	$(BIN)/python -m benchmarks.fleet --requests 20000

log-bench: $(VENV)/.dev-installed  ## The log at ten million events, in 12 GB. ARGS="--keep FOLDER" keeps it
	$(BIN)/python -m benchmarks.audit_log --events 10000000 $(ARGS)

fleet-bench: $(VENV)/.dev-installed  ## 10, 30 and 100 gateways on one PostgreSQL behind PgBouncer
	tools/install_system_packages.sh
	$(BIN)/python -m benchmarks.fleet_scale $(ARGS)

background: $(VENV)/.dev-installed  ## The background gateway's upgrade, failed start and log
	$(BIN)/python -m pytest tests/cli/background_lifetime.py

AGENTS_DIR ?= .venv-agents
export AGENTS_DIR
agents: $(VENV)/.dev-installed $(AGENTS_DIR)/.installed  ## Five real coding agents, confined, against a mock
	tools/install_system_packages.sh
	$(BIN)/python -m tests.agents.isolate $(abspath $(BIN))/python -m pytest -p no:cacheprovider --basetemp /home/tests \
		--timeout 400 tests/agents/real_tools.py tests/agents/full_screen.py $(ARGS)

$(AGENTS_DIR)/.installed: tests/agents/install.sh
	PYTHON=$(PYTHON) $< $(AGENTS_DIR)
	@touch $@

OLD_SQLITE := $(CURDIR)/build/old-sqlite
old-sqlite: $(VENV)/.dev-installed  ## The stores on SQLite 3.34, the oldest that is supported; needs Linux, npm and cc
	tools/build_old_sqlite.sh "$(OLD_SQLITE)"
	LD_LIBRARY_PATH="$(OLD_SQLITE)" $(BIN)/python -m pytest -q tests/storage/old_sqlite.py tests/storage/test_store.py \
		tests/audit/test_log.py tests/audit/test_queries.py tests/audit/test_retention.py tests/audit/test_verify.py \
		tests/investigation/test_summaries.py tests/e2e/test_audit_operation.py $(ARGS)

chaos: $(VENV)/.dev-installed  ## 100 rounds of SIGKILL under load
	$(BIN)/python -m benchmarks.chaos

soak: $(VENV)/.dev-installed  ## 15 minutes of mixed load
	$(BIN)/python -m benchmarks.soak

SEED ?= 1
COUNT ?= 100000
differential: $(VENV)/.dev-installed  ## Generated requests through the gateway to nine real servers
	tools/install_system_packages.sh
	$(BIN)/python -m tests.differential.run --seed $(SEED) --count $(COUNT)

differential-guards: $(VENV)/.dev-installed  ## Shows that it fails without each guard; ARGS names some
	tools/install_system_packages.sh
	$(BIN)/python -m tests.differential.guards --seed $(SEED) $(ARGS)

catalogue: $(VENV)/.dev-installed $(CATALOGUE_VENV)/.installed  ## Entries against their SDKs, packs against their APIs; ARGS and PACKS name some
	$(BIN)/python -m tests.catalogue.sdks.run $(ARGS)
	$(BIN)/python -m tests.catalogue.packs.run $(PACKS)
	$(if $(PACKS),,$(BIN)/python -m tests.catalogue.aws_pack)

mcp: $(VENV)/.dev-installed  ## The official MCP client and filesystem server, by both ways in
	npm install --silent --no-save --no-package-lock --ignore-scripts --prefix .venv-mcp @modelcontextprotocol/server-filesystem@2026.8.31
	$(BIN)/python -m pytest tests/mcp_servers/official_filesystem.py

image: $(VENV)/.dev-installed  ## Builds the Dockerfile, and runs the chart's containers from it; needs root
	tools/install_system_packages.sh
	tools/install_system_packages.sh image
	tools/build_image.sh $(BIN)/python -m pytest -q --timeout 600 tests/deploy/long_containers.py tests/deploy/long_capture.py $(ARGS)

LOCK := uv pip compile pyproject.toml --quiet --extra all --universal --python-version 3.11 --no-header --no-annotate
lock:  ## Pins what pyproject.toml names; needs uv
	$(LOCK) --group dev -o requirements-dev.txt
	$(LOCK) -c requirements-dev.txt -o requirements.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml requirements.txt | $(BIN)/python
	$(PIP) --constraint requirements.txt --editable ".[all]"
	@touch $@

$(VENV)/.dev-installed: pyproject.toml requirements-dev.txt | $(BIN)/python
	$(PIP) --no-deps --requirement requirements-dev.txt --editable .
	$(BIN)/python -m pip check
	$(BIN)/python tools/fetch_helm.py
	@touch $@

SDKS := tests/catalogue/sdks
$(CATALOGUE_VENV)/.installed: $(SDKS)/requirements.txt $(SDKS)/npm.txt | $(VENV)/.dev-installed
	tools/install_system_packages.sh
	$(BIN)/python -m venv --without-pip $(CATALOGUE_VENV)
	$(BIN)/python -m pip --python $(CATALOGUE_VENV)/bin/python install --quiet --constraint $< uv
	$(CATALOGUE_VENV)/bin/uv pip install --quiet --native-tls --python $(CATALOGUE_VENV) --no-deps --requirement $<
	npm install --prefix $(CATALOGUE_VENV) --no-package-lock --ignore-scripts --no-audit --no-fund --loglevel error \
		$$(cat $(SDKS)/npm.txt)
	@touch $@

$(PEERS_VENV)/.installed: benchmarks/peers.txt
	"$$(tools/find_python.sh 3.12)" -m venv $(PEERS_VENV)
	$(PEERS_VENV)/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@
