PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo warm test lint bench leaderboard

demo: $(VENV)/.installed  ## Compare the five heuristics on the paper's seven-cell network.
	$(BIN)/mumimo evaluate random greedy fewest-first hungarian most-links \
		--scenario joint --horizon 100 --instances 30 --json results/demo.json --plot results/demo.png

warm: $(VENV)/.installed-dev  ## Compile the kernels once, so that the test processes do not each do it.
	$(BIN)/python tests/warm_up.py

test: warm
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

leaderboard: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.leaderboard

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install -q -c constraints.txt -e '.[train,dev]'
	touch $@
