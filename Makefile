PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slurm lint

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: .venv/installed
	PATH="$(CURDIR)/$(BIN):$$PATH" asktell run examples/heat_game/python.toml

test: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" pytest --numprocesses 2 --dist worksteal

# Needs root, and the Debian packages slurmctld, slurmd, slurm-client, munge and iproute2.
test-slurm: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" unshare --net pytest tests/slurm/one_node.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy asktell adapters
	$(BIN)/lint-imports
