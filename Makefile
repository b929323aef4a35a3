PYTHON ?= python3
BIN := .venv/bin
OLDEST ?= .venv-oldest
MKDOCS := $(BIN)/python -m mkdocs

.PHONY: demo test test-oldest lint bench docs serve-docs

# make demo [IMAGE=photo.jpg]
demo: .venv/base.stamp
	$(BIN)/python examples/demo.py $(if $(IMAGE),"$(IMAGE)")

test: lint docs
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

# The tests, with every dependency at its floor. Those releases need Python 3.11 or 3.12.
# make test-oldest [PYTEST_ARGS="tests/banks -x"]
test-oldest: $(OLDEST)/stamp
	OMP_NUM_THREADS=1 $(OLDEST)/bin/python -m pytest -q $(or $(PYTEST_ARGS),-n 2 --dist worksteal)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: .venv/docs.stamp
	$(MKDOCS) build --strict

serve-docs: .venv/docs.stamp
	$(MKDOCS) serve --no-strict

# make bench [DEVICE=cuda]
bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks.speed --device $(or $(DEVICE),cpu)
	$(BIN)/python -m benchmarks.traffic
	$(BIN)/python -m benchmarks.usage

.venv/base.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e '.[dev]'
	touch $@ .venv/base.stamp .venv/docs.stamp

.venv/docs.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e '.[docs]'
	touch $@ .venv/base.stamp

# No test needs the linters, the site's tools or ndwt, and not all install beside the floors.
$(OLDEST)/stamp: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	grep -oE '"[A-Za-z][^" ]*>=[0-9.]+' $< | sed -E 's/"//; s/>=/==/' \
		| grep -vE '^(ruff|mypy|import-linter|ndwt|mkdocs.*|latex2mathml)==' > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python -m pip install --no-compile -r $(OLDEST)/floors.txt -e .
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
