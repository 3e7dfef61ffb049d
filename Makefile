PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs charts pictures figures test-install test-machine deb check-wheels

demo: .venv/.runs
	$(BIN)/mpt-tsc demo

test: .venv/.develops
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal $(PYTEST_ARGS)

test-install: .venv/.develops
	$(BIN)/pytest -m install tests/install --numprocesses=auto --maxprocesses=3 $(PYTEST_ARGS)

test-machine: .venv/.develops
	$(BIN)/pytest -m machine tests/machine --exitfirst --durations=0 --durations-min=1 $(PYTEST_ARGS)

# With the system's Python, since that is what the package will run on.
deb:
	/usr/bin/python3 deploy/debian/build.py $(if $(ARCH),--architecture=$(ARCH)) $(if $(EXTRAS),--extras=$(EXTRAS)) $(if $(DIST),--output=$(DIST))

check-wheels:
	/usr/bin/python3 deploy/debian/build.py --check-wheels

lint: .venv/.develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.documents
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/tools --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html in a browser."

charts: .venv/.develops
	REDRAW_CHARTS=1 $(BIN)/pytest -q tests/tsc/core/procedures

pictures: .venv/.develops
	$(BIN)/python docs/tools/pictures.py

figures: .venv/.develops
	$(BIN)/python -m benchmarks.figures $(if $(SECTION),"$(SECTION)")

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.runs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.develops: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.runs

.venv/.documents: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ .venv/.runs
