# Each target sets up what it needs in .venv. Pick the interpreter with `make PYTHON=python3.12`.
PYTHON ?= python3
BIN := .venv/bin
HAS_JAVA := $(shell "$${JAVA_HOME:+$$JAVA_HOME/bin/}java" -version >/dev/null 2>&1 && echo yes)

.PHONY: demo test test-debezium lint clean

demo: .venv/demo-installed
	$(BIN)/spark-coreset demo

# One worker takes every Spark test, so that only one JVM starts.
test: .venv/dev-installed
	$(if $(HAS_JAVA),,@echo "No Java found, so the Spark tests are left out. Install Java 17 or 21 to run them.")
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "not slow and not delta$(if $(HAS_JAVA),, and not spark)"

# Installs a real PostgreSQL and Debezium, and starts both on loopback.
test-debezium: .venv/dev-installed
	bash .ci/debezium/install
	$(BIN)/pytest -q tests/store/test_debezium.py

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf .venv .venv-* build dist demo-output

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "Python 3.10 or later is needed. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/demo-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.$(if $(HAS_JAVA),[spark])'
	touch $@

.venv/dev-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
