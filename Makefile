PYTHON ?= python3
VENV ?= .venv
PRESET ?= quick
OUT ?= out/$(PRESET)
export PATH := $(abspath $(VENV))/bin:$(PATH)
# Tools are installed uncompiled, which is quicker. Each module is then compiled once, when it is first imported.
unexport PYTHONDONTWRITEBYTECODE
BIN := $(VENV)/bin
INSTALL := -m pip install --quiet --no-compile
TOOLS := .[cluster,cosmology,docs,paper,test]
LAB := .[cosmology,notebooks,paper]
# These notebooks would fetch public files, so they are run only if a folder of those is named.
NEED_DATA := $(if $(DARKMAPPER_TEST_DATA),,--skip-folder-re '^([_.]|steps$$)' --skip-file-re '^([_.]|01_first_map|10_cosmology)')
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup
EXPORT_COMMON := (cd paper/common && for notebook in *.ipynb; do nb-export $$notebook --solo-nb --lib-path . || exit 1; done)
QUICK := transforms estimators catalogues maps storage released redshift_files lists
PAPER := simulation_table joint_survey_maps smoothing_rejection
STUDIES := benchmark calibration clusters tracers contaminants depth omissions spectra cosmology bullet performance releases gallery

.PHONY: help lab demo test quick long lint sync links export notebooks tables docs pins paper $(PAPER) $(STUDIES)
.NOTPARALLEL:

demo: $(VENV)/.package ## Map a mock survey, weigh a mock cluster, and save demo.png
	$(BIN)/python -c "from darkmapper_nb.commands.demo import run_demo; run_demo()"

help: ## List these targets
	@sed -n 's/^\([a-z]*\):.*## /\1|/p' Makefile | awk -F '|' '{printf "make %-10s %s\n", $$1, $$2}'
	@echo "One notebook of paper/ is a target too: $(PAPER) $(STUDIES)"

lab: $(VENV)/.lab ## Open JupyterLab at the index
	$(BIN)/jupyter lab --ServerApp.root_dir=. --LabApp.default_url=/lab/tree/nbs/index.ipynb

# The tests already fill every core, where idle BLAS threads would only spin.
test quick long: export OPENBLAS_NUM_THREADS = 1
test: $(VENV)/.tools ## Check the code, the notebooks and the docs
	$(MAKE) sync links lint & others=$$!; $(BIN)/nbdev-test $(NEED_DATA); code=$$?; wait $$others && exit $$code
	$(PYTEST) -m "not long"

quick: lint sync links ## The checks that take two minutes
	$(PYTEST) -m "not long" $(QUICK:%=tests/test_%.py)

long: $(VENV)/.tools ## The slow calibrations
	$(PYTEST) -m long

lint: $(VENV)/.tools ## ruff, mypy and the layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Export a copy of the notebooks from scratch, so that the check needs no git and changes nothing here.
sync: $(VENV)/.tools
	@copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && \
	cp -R nbs darkmapper_nb paper pyproject.toml "$$copy" && find "$$copy/darkmapper_nb" "$$copy/paper" -name '*.py' -delete && \
	(cd "$$copy" && nbdev-clean && nbdev-export && $(EXPORT_COMMON)) && \
	for folder in nbs darkmapper_nb paper; do diff -r -x __pycache__ $$folder "$$copy/$$folder" || \
	{ echo "Notebooks and modules are out of step: run make export"; exit 1; }; done
	@echo "Notebooks and modules are in step."

export: $(VENV)/.tools ## Format the notebooks, and write the modules from them
	$(BIN)/ruff format .
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-clean --fname paper
	$(BIN)/nbdev-export
	$(EXPORT_COMMON)

notebooks: $(VENV)/.tools ## Refresh the outputs that the notebooks store and the site shows
	$(BIN)/nbdev-test --save
	cd paper && for name in $(PAPER); do jupyter execute --inplace $$name.ipynb || exit 1; done
	$(BIN)/python tools/shrink_outputs.py
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-clean --fname paper

tables: $(VENV)/.tools ## Write the tables of paper/results into the guide and the studies
	$(BIN)/python tools/result_tables.py

links: $(VENV)/.tools
	$(BIN)/python tools/check_links.py

docs: $(VENV)/.tools ## Build the site in _docs
	tools/with_quarto.sh $(abspath $(VENV))/quarto nbdev-docs
	@echo "Built _docs. Browse it with: python3 -m http.server --bind 127.0.0.1 --directory _docs"

paper: $(PAPER) ## Reproduce the paper in out/; PRESET=full takes hours

$(PAPER) $(STUDIES): $(VENV)/.tools
	$(BIN)/python tools/run_paper.py $@ paper/params/$(PRESET).yaml $(OUT)

# The newest versions that the ranges in settings.ini allow, found in an environment of their own.
pins: ## Move constraints.txt on to the newest versions
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && \
	$(PYTHON) -m venv "$$fresh" && "$$fresh/bin/python" $(INSTALL) --editable "$(TOOLS)" --editable "$(LAB)" && \
	{ head -n 1 constraints.txt && "$$fresh/bin/python" -m pip freeze --exclude-editable; } > "$$fresh/pins" && \
	cp "$$fresh/pins" constraints.txt

$(VENV)/.empty: constraints.txt settings.ini pyproject.toml setup.py
	@$(PYTHON) -c "import sys; sys.exit('Python 3.11 or later is needed: set PYTHON=' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv $(VENV)
	touch $@

$(VENV)/.package: WANTED = .
$(VENV)/.lab: WANTED = $(LAB)
$(VENV)/.tools: WANTED = $(TOOLS)
$(VENV)/.package $(VENV)/.lab $(VENV)/.tools: $(VENV)/.empty
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable "$(WANTED)"
	touch $@
