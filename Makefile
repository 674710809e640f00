PYTHON ?= python3
BIN := .venv/bin
# Python compiles the modules that it imports, which are few of those that pip would.
INSTALL := pip install --quiet --no-compile
PYTEST := pytest --numprocesses 2 --dist worksteal

.PHONY: demo test test-install test-oldest test-slurm lint docs figures install-checks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# What lint, docs and test need, in one call of pip.
install-checks:
	$(PYTHON) -m venv .venv
	$(BIN)/$(INSTALL) --editable '.[dev,docs]'
	touch .venv/installed .venv/installed-dev .venv/installed-docs

demo: .venv/installed
	PATH="$(CURDIR)/$(BIN):$$PATH" asktell run examples/heat_game/python.toml

test: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(PYTEST) $(TESTS)

test-install: .venv/installed-dev
	$(BIN)/pytest tests/packaging/clean_installs.py

# Every "name>=version" that the package itself needs becomes "name==version".
.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^xlsx/s/>=/==/gp' $< | grep -o '[a-z0-9-]*==[0-9.]*' > $(@D)/floors.txt
	.venv-oldest/bin/$(INSTALL) --constraint $(@D)/floors.txt --editable '.[dev]'
	touch $@

test-oldest: .venv-oldest/installed
	PATH="$(CURDIR)/.venv-oldest/bin:$$PATH" $(PYTEST) -W ignore::DeprecationWarning $(TESTS)

# Needs root, and the Debian packages slurmctld, slurmd, slurm-client, munge and iproute2.
test-slurm: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" unshare --net pytest tests/slurm/one_node.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy asktell adapters
	$(BIN)/lint-imports

.venv/installed-docs: .venv/installed
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

# Hours in full. ARGS takes --quick, --page, or the names of benchmarks.
figures: .venv/installed
	$(BIN)/pip install --quiet --editable '.[bench]'
	PATH="$(CURDIR)/$(BIN):$$PATH" python benchmarks/figures.py $(ARGS)
