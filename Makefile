# Every target sets up what it needs in .venv. Needed beforehand: Python 3.11+, make, a C++ compiler.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-models test-install lint bench scorecard clean

run: .venv/.installed
	$(BIN)/olf-nest run mouse.odors --workers 2 --precision single $(ARGS)

test: .venv/.installed-test
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile $(ARGS)

# glibc fills fresh memory with this byte, so that code which reads it unset fails on every run.
test-models: .venv/.installed-test
	MALLOC_PERTURB_=191 $(BIN)/python -m pytest -m models --numprocesses=auto --maxprocesses=4 --dist=load $(ARGS)

test-install: .venv/.installed-test
	$(BIN)/python -m pytest -m install $(ARGS)

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: .venv/.installed .venv-bench/.installed
	$(BIN)/python benchmarks/compare.py --brian-python .venv-bench/bin/python $(ARGS)

# Runs what scorecard/ has no summary of, and resumes. It takes many CPU hours (docs/extending.md).
scorecard: .venv/.installed
	$(BIN)/olf-nest validate --scale paper --out results/scorecard --keep scorecard $(ARGS); \
	  status=$$?; $(BIN)/python scripts/scorecard.py && exit $$status

# Apart from .venv, because Brian2 2.9 does not import under the newest NumPy.
.venv-bench/.installed:
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet 'brian2==2.9.*' 'numpy<2.3'
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo "olf-nest needs Python 3.11 or newer. Name one: make PYTHON=python3.12"; exit 2; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 2; }

.venv/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing olf-nest and NEST into .venv"
	$(BIN)/python -m pip install --quiet --no-compile --only-binary nest-simulator --editable . || \
	  { echo "If pip found no wheel of NEST for this system, see docs/install.md."; exit 2; }
	@touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	@touch $@

clean:
	rm -rf .venv .venv-* build dist .mypy_cache .pytest_cache .ruff_cache .hypothesis

-include mpi.mk
