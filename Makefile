# Every target first sets up whatever is missing; docs/install.md says how.
BIN := .venv/bin

.PHONY: demo test lint docs tutorials paper bench check-install check-lowest setup

demo: setup
	$(BIN)/ccbm reconstruct examples/demo/case.toml --out out/demo

# Tests of one rank run two at a time; those of several ranks need the cores to themselves.
test: lint docs
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "parallel[1]"
	$(BIN)/python tests/on_ranks.py

# As modules: a tool that the Firedrake environment already has gets no script in .venv.
lint: setup
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

# Always from scratch, as the front page and the reference depend on files that Sphinx does not watch.
docs: setup
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs out/docs
	@echo "Open out/docs/index.html"

tutorials: setup
	$(BIN)/python docs/tutorials/refresh.py

paper: setup
	$(BIN)/python -m examples.paper

# `make bench ROWS="scan minima"` runs only those rows.
bench: setup
	$(BIN)/python benchmarks/speed.py $(ROWS)

check-install: setup
	scripts/check-install.sh

check-lowest: setup
	scripts/check-lowest.sh

setup:
	@scripts/setup.sh
