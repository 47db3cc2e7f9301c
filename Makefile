PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The folder of public benchmark sets (see docs/benchmarks.md). Without it, those rows are skipped.
DATA ?=
ONLY ?=
# The commit that `make compare` runs against, and the number of jobs of `make fuzz`.
BASE ?= ed62a66
JOBS ?= 3000

.PHONY: demo setup test test-oldest fuzz lint bench compare bench-data docs clean

demo: $(VENV)/.extra-plot $(VENV)/.extra-geo
	mkdir -p demo
	$(BIN)/balclust fit sample_data/digits.parquet -k 10 --keep digit \
		-o demo/digits.csv --report demo/digits.json
	$(BIN)/balclust fit sample_data/airports.csv -k 12 --metric haversine \
		-o demo/airports.csv --plot demo/airports.png
	$(BIN)/balclust fit sample_data/georgia.geojson -k 6 --size-column population --connected \
		-o demo/districts.gpkg --outlines demo/outlines.geojson --plot demo/districts.png
	@echo "The assignments, a report and the maps are in demo/."

setup: $(VENV)/.extra-dev

test: setup
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# The tests again, with each dependency at the lowest version that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/pip install -q -e '.[dev]' \
		$$(sed -n '/^dependencies/,/^dev = /p' pyproject.toml | grep -v '^dev' \
			| grep -o '[a-z-]*>=[0-9.]*' | sed 's/>=/==/')
	$(VENV)-oldest/bin/pytest -q -n auto --maxprocesses 4

# Random combinations of all options, against brute force and an integer program.
fuzz: $(VENV)/.extra-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.differential $(JOBS)

lint: $(VENV)/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.extra-bench
	$(BIN)/python -m benchmarks $(if $(DATA),--data $(DATA)) $(ONLY)

# Time and cost of every route, against an earlier commit. Needs DATA.
compare: $(VENV)/.extra-dev
	$(BIN)/python -m benchmarks.routes --data $(DATA) --base $(BASE)

# GloVe, Fashion-MNIST, Places, Tokens and Counties, from their publishers. Needs npm and Debian's apt-get.
bench-data: $(VENV)/.extra-bench
	$(BIN)/python -m benchmarks.datasets

docs: $(VENV)/.extra-dev
	$(BIN)/python -m docs.reference > docs/commands.md
	$(BIN)/python -m docs.example
	$(BIN)/python -m docs.samples

clean:
	rm -rf $(VENV) $(VENV)-oldest demo build dist

# The tests import little of what they install, so that is compiled as it is used.
$(VENV)/.extra-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q $(if $(filter dev,$*),--no-compile) -e '.[$*]'
	touch $@
