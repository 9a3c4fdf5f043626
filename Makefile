PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint benchmark validate pins

run: .venv/installed
	$(BIN)/permpipe run config/config.yaml

test: .venv/installed
	$(BIN)/pytest -n auto

lint: .venv/installed .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy --python-executable $(BIN)/python
	.venv-lint/bin/snakefmt --check Snakefile rules
	cd "$$(mktemp -d)" && "$(CURDIR)/$(BIN)/snakemake" --snakefile "$(CURDIR)/Snakefile" --lint

benchmark: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint envs/requirements.txt nilearn
	$(BIN)/python -m benchmarks

validate: .venv/installed
	$(BIN)/python -m validation

# Needs uv. Add UPGRADE=--upgrade to move to the newest versions.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras $(UPGRADE) pyproject.toml --output-file envs/requirements.txt
	$(PYTHON) envs/write_environment.py > envs/environment.yaml

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "permpipe needs Python 3.11 or later. Try: make run PYTHON=python3.12")'
	@echo "Installing into .venv. This takes a minute or two, once."
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	@touch $@

# The linters have their own environment: snakefmt's pins must not hold back the product's.
.venv-lint/installed: envs/lint.txt
	$(PYTHON) -m venv .venv-lint
	.venv-lint/bin/python -m pip install --quiet --requirement envs/lint.txt
	@touch $@
