# make demo       map a simulated flight, ending with out/demo/flight.html
# make test       run the tests
# make lint       check style, types, and that imports point one way
# make process CAPTURES=dir [CONFIG=file] [OUT=dir]
#                 bring the results of a folder up to date, a rule a stage; safe with -j
# make reference  write configs/reference.yaml again
#
# Each sets up .venv first. With BIN=folder, they use the programs that are installed there.

PYTHON ?= python3
VENV ?= .venv
BIN ?= $(VENV)/bin
OUT ?= out/results
CFOTOOL = "$(BIN)/cfotool"
KERNELS = $(wildcard cfotool/kernels/*.cpp cfotool/kernels/*.h)

# Paths reach the shell as variables, so that no character in them is taken for code.
export CAPTURES CONFIG OUT

installed = $(if $(filter file,$(origin BIN)),$(VENV)/.installed$(1))

.PHONY: demo test lint process reference

demo: $(call installed)
	$(CFOTOOL) simulate sample_data/demo-flight.yaml -o out/demo/flight
	$(CFOTOOL) run out/demo/flight.sigmf-meta --track out/demo/flight-track.csv \
	    -o out/demo/flight.h5

test: $(call installed,-dev)
	OPENBLAS_NUM_THREADS=1 "$(BIN)/python" -m pytest -n auto --dist loadfile

lint: $(call installed,-dev)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/clang-format" --dry-run --Werror $(KERNELS)
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache --no-logo

reference: $(call installed)
	"$(BIN)/python" -m cfotool.settings.reference > configs/reference.yaml

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
	    "cfotool needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml setup.py $(KERNELS) | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml setup.py $(KERNELS) | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install --quiet --editable ".[test,lint]"
	touch $@ $(VENV)/.installed

# The plan chains the stages that each capture still needs, as in `7.sic: 7.estimate`.
# It hands the settings to the first of them, and the rest find them in the results file.
process: $(call installed)
	$(if $(CAPTURES),,$(error Name the folder: make process CAPTURES=dir [CONFIG=file] [OUT=dir]))
	@plan=$$("$(BIN)/python" -m cfotool.cli.make_plan "$$CAPTURES" -o "$$OUT" \
	    $${CONFIG:+-c "$$CONFIG"}) && \
	    printf '%s\n' "$$plan" | \
	    $(MAKE) --no-print-directory --keep-going -f $(firstword $(MAKEFILE_LIST)) -f - planned

%.detect:
	$(CFOTOOL) detect $(capture.$*) -o $(results.$*) $(settings.$@) -j 1

%.cluster-ssb:
	$(CFOTOOL) cluster-ssb $(results.$*) $(settings.$@)

%.estimate:
	$(CFOTOOL) estimate $(results.$*) $(settings.$@) -j 1

%.sic:
	$(CFOTOOL) sic $(results.$*) $(settings.$@) -j 1

%.map:
	$(CFOTOOL) map $(results.$*) $(settings.$@)
