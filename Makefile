VENV ?= .venv
export VENV
BIN = $(VENV)/bin

.PHONY: demo test lint bench env test-env test-debian test-pypi test-install soak

demo: env
	$(BIN)/mpiexec -n 2 $(BIN)/stvf run -stvf_problem paper -stvf_output out/demo -stvf_overwrite

test: lint
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: test-env
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint cython/*.pyx cython/*.pxi cython/*.pxd
	$(BIN)/python -m mypy
	$(BIN)/lint-imports --no-cache --no-logo

test-debian test-pypi:
	$(MAKE) test ROUTE=$(@:test-%=%) VENV=.venv-$(@:test-%=%)

test-install: env
	tools/check_install.sh

soak: test-env
	$(BIN)/python tests/killing.py
	$(BIN)/python tests/endurance.py
	$(BIN)/mpiexec -n 4 $(BIN)/python -m pytest -q -m parallel -k "test_adaptors or rank_count"
	for script in tests/soak_*.py; do $(BIN)/python $$script || exit; done

bench: env
	$(BIN)/python benchmarks/speed.py $(PARTS)

env:
	@tools/env.sh

test-env:
	@tools/env.sh test
