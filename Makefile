# Every target first sets up what it needs in .venv, with the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test lint soak bench constraints

demo: .venv/.run
	$(BIN)/tbma demo $(ARGS)

test: .venv/.test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist loadfile $(ARGS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

soak: .venv/.test
	TBMA_TEST_KILLS=50 $(BIN)/python -m pytest -s tests/server/storage/test_crashes.py -k sigkill
	$(BIN)/python -m benchmarks longevity

bench: .venv/.test .venv-flower/.ready
	$(BIN)/python -m benchmarks $(ARGS)

# Pins the newest versions that fit together.
constraints:
	$(PYTHON) -m venv --clear .venv-pins
	.venv-pins/bin/python -m pip install --quiet '.[postgres,cluster,test,lint]'
	.venv-pins/bin/python -m pip freeze --exclude tbma-emulator > constraints.txt
	rm -r .venv-pins

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[postgres,cluster,test]'
	@touch $@ .venv/.run

.venv/.lint: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[postgres,cluster,test,lint]'
	@touch $@ .venv/.test .venv/.run

# Flower pins libraries that we use too, so it gets an environment of its own.
.venv-flower/.ready: benchmarks/flower-requirements.txt
	$(PYTHON) -m venv .venv-flower
	.venv-flower/bin/python -m pip install --quiet --requirement $<
	@touch $@
