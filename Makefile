PYTHON ?= python3
CONDA ?= micromamba
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install
PYTEST := $(BIN)/pytest -n auto --dist worksteal --durations 10
QUICK := not slow and not installs
KERNEL_TESTS := tests/engine tests/multiplicity tests/formats/grid tests/design/test_enumeration.py \
	tests/methods/null_f tests/methods/survival/test_permutations.py \
	tests/methods/duration/test_density.py \
	$(patsubst %,tests/methods/permutation/test_%.py,enumeration joint screen linear_models scores shifts) \
	$(patsubst %,tests/methods/contamination/test_%.py,exact scan both) \
	$(patsubst %,tests/methods/concordance/test_%.py,statistics bootstrap bound) \
	tests/methods/permutation/test_welch.py

.PHONY: run test test-slow test-bounds coverage installs faults lint benchmark validate pins

run: .venv/core
	$(BIN)/permpipe run "$$($(BIN)/python -m permpipe.init.example)"

test: .venv/installed
	$(PYTEST) -m '$(QUICK)'

test-slow: .venv/installed
	$(PYTEST) -m slow

# Without the checks, a kernel's wrong index reads other memory and may still give a number.
test-bounds: .venv/installed
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m '$(QUICK)' $(KERNEL_TESTS)

# Of the quick tests. Compiled kernels and child processes are not traced.
coverage: .venv/installed
	$(PYTEST) -m '$(QUICK)' --cov

installs: .venv/installed .venv-lint/installed
	$(BIN)/pytest -n 2 -m installs tests/installs

# Needs root, for a small disk to fill.
faults: .venv/installed
	$(BIN)/python -m tests.engine.cache_race
	$(BIN)/python -m tests.workflow.random_faults

lint: .venv/installed .venv-lint/installed .venv-biome/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy --python-executable $(BIN)/python
	.venv-biome/bin/biome ci --error-on-warnings
	.venv-lint/bin/snakefmt --check Snakefile rules
	cd "$$(mktemp -d)" && "$(CURDIR)/$(BIN)/snakemake" --snakefile "$(CURDIR)/Snakefile" --lint

benchmark: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint envs/requirements.txt nilearn sanssouci
	$(BIN)/python -m benchmarks

validate: .venv/installed
	$(BIN)/python -m validation

# Add UPGRADE=--upgrade to move to the newest versions.
pins: .venv-lint/installed
	.venv-lint/bin/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras $(UPGRADE) pyproject.toml --output-file envs/requirements.txt
	.venv-lint/bin/uv pip compile --quiet --python-version 3.11 --no-header --no-annotate --extra duration \
		--extra formats --constraint envs/requirements.txt pyproject.toml \
		| $(PYTHON) envs/write_environment.py > envs/environment.yaml

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "permpipe needs Python 3.11 or later. Try: make run PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# Only what the main job needs.
.venv/core: envs/requirements.txt pyproject.toml | $(BIN)/python
	@echo "Installing into .venv. This takes a minute or two, once."
	$(BIN)/python -m pip install --quiet --constraint envs/requirements.txt --editable .
	@touch $@

# Every extra, and the test tools.
.venv/installed: envs/requirements.txt pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --no-deps --requirement envs/requirements.txt
	$(INSTALL) --quiet --no-deps --editable .
	@touch $@ .venv/core

# The linters have their own environment: snakefmt's pins must not hold back the product's.
.venv-lint/installed: envs/lint.txt
	$(PYTHON) -m venv .venv-lint
	.venv-lint/bin/python -m pip install --quiet --requirement envs/lint.txt
	@touch $@

# Biome checks the report's scripts. CONDA may also be mamba or conda.
.venv-biome/installed:
	$(CONDA) create --quiet --yes --prefix "$(CURDIR)/.venv-biome" --channel conda-forge biome=2.4.10
	@touch $@
