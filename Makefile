PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

# make demo [IMAGE=photo.jpg]
demo: .venv/base.stamp
	$(BIN)/python examples/demo.py $(if $(IMAGE),"$(IMAGE)")

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# make bench [DEVICE=cuda]
bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks.speed --device $(or $(DEVICE),cpu)

.venv/base.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e '.[dev]'
	touch $@ .venv/base.stamp

$(BIN)/python:
	$(PYTHON) -m venv .venv
