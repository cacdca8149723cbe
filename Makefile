PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test lint validate bench pictures notebooks docs

demo: $(VENV)/installed
	$(BIN)/bayescr run models/closed.toml --plot demo.png
	@echo "The plot is in demo.png."

test: $(VENV)/installed
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check bayescr tests benchmarks
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(VENV)/installed
	$(ONE_THREAD) $(BIN)/python -m pytest -q -m slow --durations 3

bench: $(VENV)/installed
	for script in real_size growth samplers likelihoods scaling waiting hidden_states integrated open_spatial; do $(BIN)/python benchmarks/$$script.py || exit; done

pictures: $(VENV)/installed
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow tests/families/test_every_picture.py

notebooks: $(VENV)/installed
	ls notebooks/*.ipynb | PATH="$(abspath $(BIN)):$$PATH" $(ONE_THREAD) xargs -n 1 -P 2 $(BIN)/python notebooks/execute.py

docs: $(VENV)/installed
	$(BIN)/sphinx-build -q -W --keep-going -E -c docs -d build/doctrees . site
	@echo "The manual starts at site/index.html."

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
