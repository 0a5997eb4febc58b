# Every target first sets up what it needs in .venv, from wheels alone.
PYTHON ?= python3
PYTHONS := 3.11 3.12 3.13 3.14 3.15
VENV := .venv
BIN := $(VENV)/bin
# The versions in constraints.txt have wheels up to Python 3.14. A later one gets the newest versions.
PINS = $(shell $(BIN)/python -c 'import sys; sys.version_info < (3, 15) and print("--constraint constraints.txt")')
WHEELS := --only-binary :all:
INSTALL = $(BIN)/python -m pip install --quiet --no-compile $(WHEELS) $(PINS) --editable
PYTEST := -m pytest --numprocesses auto --maxprocesses 8 --dist loadfile
EXTRAS := postgres,cluster,learn,test
LINT_EXTRAS := $(EXTRAS),lint
ALL_EXTRAS := $(LINT_EXTRAS),docs
FLOWER_EXTRAS := flower,postgres,test,lint

# pip would compile every module of every library. Python compiles those in use, and keeps them.
unexport PYTHONDONTWRITEBYTECODE
# The matrices are small, and on a busy machine OpenBLAS's threads spin while they wait.
learn test test-slow test-flower test-floors coverage: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo learn test test-slow test-flower test-floors test-pythons lint lint-flower docs \
	coverage soak bench pictures constraints

demo: $(VENV)/.run
	$(BIN)/tbma demo $(ARGS)

learn: $(VENV)/.learn
	$(BIN)/python -m tbma_lab._learn $(ARGS)

# Names the tests that take over 5 s, which belong to test-slow unless they prove the main job.
test: $(VENV)/.test
	$(BIN)/python $(PYTEST) -m "not slow" --durations 10 --durations-min 5 $(ARGS)

test-slow: $(VENV)/.test $(VENV)/.docs
	$(BIN)/python $(PYTEST) -m slow $(ARGS)

# Flower pins other versions of FastAPI, Starlette, uvicorn, Typer and Rich: test what uses them.
test-flower: lint-flower
	.venv-flower/bin/python $(PYTEST) -k "not postgres" tests/flower tests/release/test_surface.py \
		tests/server/http $(wildcard tests/server/test_*.py) tests/dashboard/test_files.py \
		tests/server/storage/test_crashes.py::test_sigterm_releases_streams_polls_and_stalled_clients \
		tests/lab/cli $(wildcard tests/lab/*/test_command*.py) $(ARGS)

# All tests, on the oldest version that pyproject.toml allows of each dependency.
test-floors:
	$(PYTHON) -m venv --clear .venv-floors
	sed -nE '/hatchling/d; s/.*"([a-z-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > .venv-floors/pins
	.venv-floors/bin/python -m pip install --quiet --constraint .venv-floors/pins --editable '.[$(EXTRAS)]'
	.venv-floors/bin/python $(PYTEST) $(ARGS)

# The README's two commands, each time in a new environment, on every one of PYTHONS that is installed.
test-pythons:
	@set -e; ran=; for version in $(PYTHONS); do \
		python$$version -V 2>/dev/null || continue; \
		rm -rf .venv-$$version; \
		$(MAKE) demo test PYTHON=python$$version VENV=.venv-$$version; \
		ran="$$ran $$version"; \
	done; \
	echo "Of $(PYTHONS), these are installed and passed:$${ran:- none}"; [ -n "$$ran" ]

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lint-flower: .venv-flower/.ready
	.venv-flower/bin/mypy --cache-dir .venv-flower/mypy lab/tbma_lab/flower.py

docs: $(VENV)/.docs
	$(BIN)/python docs/site/build.py out/site

# Reports also after failed tests, and then fails.
coverage: $(VENV)/.test $(VENV)/.docs
	rm -rf out/coverage
	$(BIN)/coverage run $(PYTEST) $(ARGS); status=$$?; \
	$(BIN)/coverage combine --quiet && $(BIN)/coverage html --directory out/coverage/html && \
	$(BIN)/coverage report > out/coverage/unreached.txt && cat out/coverage/unreached.txt && exit $$status

soak: $(VENV)/.test
	TBMA_TEST_KILLS=50 $(BIN)/python -m pytest -s tests/server/storage/test_crashes.py -k sigkill
	$(BIN)/python -m benchmarks longevity

bench: $(VENV)/.test .venv-flower/.ready
	$(BIN)/python -m benchmarks $(ARGS)

# Needs Chromium for the screenshot.
pictures: $(VENV)/.test
	$(BIN)/python docs/redraw.py $(ARGS)

# Pins the newest versions that fit together: without Flower, and with it.
define pin
	$(PYTHON) -m venv --clear .venv-pins
	.venv-pins/bin/python -m pip install --quiet '.[$(2)]'
	.venv-pins/bin/python -m pip freeze --exclude tbma-emulator > $(1)
	rm -r .venv-pins
endef

constraints:
	$(call pin,constraints.txt,$(ALL_EXTRAS))
	$(call pin,constraints-flower.txt,$(FLOWER_EXTRAS))

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.learn: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[learn]'
	@touch $@ $(VENV)/.run

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[$(EXTRAS)]'
	@touch $@ $(VENV)/.learn $(VENV)/.run

$(VENV)/.lint: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[$(LINT_EXTRAS)]'
	@touch $@ $(VENV)/.test $(VENV)/.learn $(VENV)/.run

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[docs]'
	@touch $@ $(VENV)/.run

# Flower pins libraries that we use too, so it gets an environment of its own.
.venv-flower/.ready: pyproject.toml constraints-flower.txt
	$(PYTHON) -m venv .venv-flower
	.venv-flower/bin/python -m pip install --quiet --no-compile --constraint constraints-flower.txt \
		--editable '.[$(FLOWER_EXTRAS)]'
	@touch $@
