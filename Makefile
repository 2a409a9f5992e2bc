# Each target makes its own environment in .venv. They need only Python 3.11 or later.
PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

figures: .venv/installed  ## all nine figures and the report, at the quick scale
	$(BIN)/snakemake --cores $(CORES)
	@cat results/summary.txt

paper: .venv/installed  ## the same, with 1,000 runs a point
	$(BIN)/snakemake --cores $(CORES) --config scale=paper
	@cat results/summary.txt

beyond: .venv/installed  ## the questions that the paper leaves open
	$(BIN)/snakemake --cores $(CORES) beyond

field: .venv/installed  ## the field's standard models, held to their published values
	$(BIN)/snakemake --cores $(CORES) field

test: .venv/installed
	$(BIN)/pytest -q -n 2 --dist loadgroup

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

audit: .venv/installed  ## do verdicts hold when runs go on?
	for sweep in checks/audit/*.yaml; do $(BIN)/opdyn audit $$sweep || exit; done

faults: .venv/installed  ## interrupt sweeps in every way, and compare their results
	$(BIN)/python checks/faults.py

benchmark: .venv/installed
	$(BIN)/pip install -q -c requirements.lock -e '.[benchmark]'
	$(BIN)/python -m benchmarks

site: .venv/installed  ## the manual, in build/site; a broken link is an error
	rm -rf build/site
	$(BIN)/sphinx-build -q --fail-on-warning -c docs/site . build/site

pictures: .venv/installed  ## draw the manual's own pictures again
	for script in docs/site/draw_*.py; do $(BIN)/python $$script || exit; done

schema: .venv/installed  ## renew the schema of sweep files
	$(BIN)/python -c 'import json; from opdyn._model.sweep_file import json_schema; print(json.dumps(json_schema(), indent=1))' > config/sweep.schema.json

lock:  ## renew the lock file; needs uv
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --no-header --no-annotate -q -o requirements.lock

.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c requirements.lock -e '.[dev,site]'
	touch $@

.PHONY: figures paper beyond field test lint audit faults benchmark site pictures schema lock
