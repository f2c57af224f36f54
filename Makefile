PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint wheel-check

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[nl,plot,cvxpy,cluster,frames,gis,bench,dev]"
	touch $@

demo: install
	mkdir -p out
	$(BIN)/quadbnb generate ufl --sites 100 --customers 300 --seed 1 -o out/demo.json
	$(BIN)/quadbnb solve out/demo.json -o out/demo-result.json
	$(BIN)/quadbnb check out/demo.json out/demo-result.json

test: install
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check:
	PYTHON=$(PYTHON) bash .ci/check-install
