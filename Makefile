# Each target makes the environment in .venv first, if it is missing or out of date.

PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# On Linux the tests draw on a virtual screen, which also keeps their windows out of the way.
SCREEN = $(shell command -v xvfb-run >/dev/null && echo 'xvfb-run -a -s "-screen 0 1600x1000x24"')

.PHONY: demo test collect lint docs dist system-packages

demo: .venv/product
	@[ -z "$$DISPLAY" ] || bash .ci/system-packages
	$(BIN)/grainsmith demo

# By default the files with the fewest tests start last, and those are the slowest.
test: system-packages .venv/tools
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(SCREEN) $(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

collect: .venv/tools
	$(BIN)/python -m pytest --collect-only --quiet --quiet

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/npe2 validate src/napari_grainsmith/napari.yaml

docs: .venv/tools
	$(BIN)/mkdocs build --strict

dist: .venv/tools
	$(PIP_INSTALL) --group release
	$(BIN)/python -m build
	$(BIN)/twine check --strict dist/*

system-packages:
	@bash .ci/system-packages

.venv/product: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || bash .ci/system-packages
	$(PYTHON) -m venv .venv
	$(PIP_INSTALL) 'pip>=25.1'
	$(PIP_INSTALL) --editable '.[gui]'
	@touch $@

.venv/tools: .venv/product
	$(PIP_INSTALL) --group test --group lint --group docs
	@touch $@
