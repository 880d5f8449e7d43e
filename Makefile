# Every target first sets up whatever is missing; docs/install.md says how.
BIN := .venv/bin

.PHONY: demo test lint bench check-install setup

demo: setup
	$(BIN)/ccbm reconstruct examples/demo/case.toml --out out/demo

test: lint
	$(BIN)/python -m pytest

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# `make bench ROWS="scan minima"` runs only those rows.
bench: setup
	$(BIN)/python benchmarks/speed.py $(ROWS)

check-install: setup
	scripts/check-install.sh

setup:
	@scripts/setup.sh
