PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint validate bench docs oldest

demo: $(READY)
	$(BIN)/mse run scenarios/bottomfish/mse.toml -o demo.nc --overwrite
	$(BIN)/mse table demo.nc

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(READY)
	$(BIN)/pytest -q -n 2 -m validate
	$(BIN)/python -m scripts.validate

bench: $(READY)
	$(BIN)/python -m scripts.bench

docs: $(READY)
	$(BIN)/python -m scripts.scenario_reference

oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) scripts/oldest.py > .venv-oldest/bounds.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/bounds.txt --editable '.[cluster]' pytest pytest-xdist
	.venv-oldest/bin/pytest -q -n 2 --dist loadfile

$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
