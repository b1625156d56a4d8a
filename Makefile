PYTHON ?= python3
BIN := .venv/bin
ENV := .venv/installed
BENCHMARKS := $(filter-out bench-measuring,$(patsubst benchmarks/%.py,bench-%,$(wildcard benchmarks/*.py)))
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: studies env test test-quick lint docs audit report bench $(BENCHMARKS) \
	test-thorough test-floors test-release test-studies test-conda test-slurm schema coverage-table release gallery

studies: $(ENV)
	@$(BIN)/blockage run $(if $(CORES),-- --cores $(CORES))

env: $(ENV)

$(ENV): envs/requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	$(BIN)/python -m compileall -q src
	touch $@

# Each worker has one core.
test test-quick test-thorough test-floors: export OPENBLAS_NUM_THREADS = 1

test: $(ENV)
	$(BIN)/pytest --numprocesses auto --dist worksteal

test-quick: $(ENV)
	$(BIN)/pytest --numprocesses auto --dist worksteal -m "not slow and not slurm and not studies and not thorough and not release and not conda"

test-thorough: $(ENV)
	$(BIN)/pytest --numprocesses auto --dist worksteal -m thorough

# The quick tests, in an environment with the oldest version of each dependency that is allowed.
test-floors: $(ENV)
	$(PYTHON) -m venv build/floors
	$(BIN)/python envs/floors.py > build/floors.txt
	build/floors/bin/pip install --quiet --requirement build/floors.txt
	build/floors/bin/pip install --quiet --no-deps --editable .
	PATH=$(CURDIR)/build/floors/bin:$$PATH pytest --numprocesses auto --dist worksteal \
		-m "not slow and not slurm and not studies and not thorough and not release and not conda"

test-release: $(ENV)
	$(BIN)/pytest -m release tests/workflow

test-studies: $(ENV)
	$(BIN)/pytest -m studies tests/workflow/test_installation.py

lint: $(ENV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow examples/module
	$(BIN)/snakemake --lint

# From nothing, since a page that is not read again repeats no warning.
docs: $(ENV)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "The manual is at build/docs/index.html"

report: studies
	$(BIN)/blockage run -- --report results/report.html

audit: $(ENV)
	$(BIN)/python -m audit $(ARGS)

# Needs conda, or else micromamba to install it.
test-conda: $(ENV)
	command -v conda || test -d build/conda || micromamba create -qy -p $(CURDIR)/build/conda -c conda-forge conda
	PATH="$$PATH:$(CURDIR)/build/conda/condabin" $(BIN)/pytest -m conda tests/workflow/test_installation.py

# Needs root and Debian. Installs SLURM, starts it on loopback, runs its tests and stops it.
test-slurm: $(ENV)
	tests/workflow/with_slurm.sh $(BIN)/pytest -m slurm tests/workflow/test_slurm.py

# One after the other even under -j: they time things.
bench: $(ENV)
	for part in $(BENCHMARKS); do $(MAKE) $$part || exit; done

$(BENCHMARKS): bench-%: $(ENV)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/$*.py

schema: $(ENV)
	$(BIN)/python -c "from blockage.study.config.schema import json_schema; print(json_schema(), end='')" \
		> workflow/schemas/config.schema.json

coverage-table: $(ENV)
	$(BIN)/python docs/algorithm_table.py > docs/reference/algorithms.md

# Declares the code on disk a release, whose values later releases will use.
release: $(ENV)
	$(BIN)/python -m blockage.study.store.versions

# Needs Graphviz.
gallery: studies
	for image in docs/images/*.png; do \
		name=$$(basename $$image .png); cp results/figures/$${name%.*}/$${name#*.}.png $$image; \
	done
	$(BIN)/python docs/examples.py
	$(BIN)/blockage run -- --rulegraph | dot -Tsvg > docs/images/rules.svg
	$(BIN)/blockage scan --data examples/made_up_requests.csv.gz --tau 1min --by client --allowed 11 \
		--plot docs/images/examples/limit.png
	$(BIN)/blockage fit --data examples/made_up_clogs.csv --time seconds --unit s \
		--rate-column flow --censored stopped --plot docs/images/examples/fit.png
