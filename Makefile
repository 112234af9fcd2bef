# Every target sets up what it needs inside the checkout or the user's cache. None needs root.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
UV := $(BIN)/uv
# Brownie's compiled wheel fails in stateful tests, so it is built as pure Python.
INSTALL := BROWNIE_NOCOMPILE=1 $(UV) pip install --quiet --compile-bytecode --python $(BIN)/python \
	--constraints requirements.lock --no-binary eth-brownie --editable
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadgroup

.PHONY: dist demo test test-python test-quick bench lint protos lock

demo: .venv/.base
	$(BIN)/allmend demo --out out/demo

dist: .venv/.base
	$(BIN)/python -m scripts.dist

test: test-python test-contracts

# Some of these tests start anvil or Node.
test-python: .venv/.dev .tools/.contracts
	$(PYTEST)

test-quick: .venv/.dev
	$(PYTEST) -m "not e2e"

bench: .venv/.dev
	$(BIN)/python -m scripts.bench

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

protos: .venv/.dev
	$(BIN)/python scripts/compile_protos.py

lock: $(UV)
	$(UV) pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.lock

$(UV):
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv==0.13.15

.venv/.base: pyproject.toml requirements.lock | $(UV)
	$(INSTALL) ".[billing]"
	@touch $@

.venv/.dev: pyproject.toml requirements.lock | $(UV)
	$(INSTALL) ".[dev]"
	@touch $@

-include contracts/contracts.mk
