# Each target sets up what it needs in .venv. `make run ARGS="sweep.trials=5"` passes overrides.
# PYTHON=python3.13 chooses the Python of a new .venv.
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal
NOTEBOOKS ?= $(wildcard notebooks/*.ipynb)

.PHONY: run test test-all lint notebooks docs install
.NOTPARALLEL:

run: install
	$(BIN)/admm-cms run $(ARGS)

install: .venv/installed

test: .venv/installed-test
	$(PYTEST) -m "not slow" $(ARGS)

test-all: .venv/installed-dev
	$(PYTEST) $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --platform linux
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/lint-imports --no-cache

# Runs the notebooks without changing them. ARGS=--inplace saves their outputs.
notebooks: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter-execute $(ARGS) $(NOTEBOOKS)

# The manual as a site, in site/index.html. Any warning, such as a broken link, fails the build.
docs: .venv/installed-docs
	rm -rf build/docs site
	$(BIN)/sphinx-build -M html . build/docs --conf-dir docs --quiet --fail-on-warning
	mv build/docs/html site

.venv/installed: pyproject.toml
	sh scripts/install . $(PYTHON)
	touch $@

.venv/installed-%: pyproject.toml
	sh scripts/install ".[$*]" $(PYTHON)
	touch $@ .venv/installed $(if $(filter dev,$*),.venv/installed-test .venv/installed-docs)
