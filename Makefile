# A target makes .venv if it has to. PYTHON picks the interpreter: make demo PYTHON=python3.12
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo router compiled test lint format

demo: $(VENV)/.installed
	@$(BIN)/meshcluster run topologies/village.edges

# Needs no .venv. The file starts fastest on the version of Python that built it.
router:
	@$(PYTHON) deploy/build_pyz.py dist/meshnode.pyz

# The only target that needs a C compiler. The wheel fits this platform and version of Python.
compiled: $(VENV)/.installed-compile
	@$(BIN)/python deploy/build_compiled.py --wheel dist $(if $(TREE),--tree "$(TREE)")

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -m "not alone" -n 3 --dist loadgroup --no-loadscope-reorder $(PYTEST_ARGS)
	$(BIN)/python -m pytest -m alone $(PYTEST_ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

# pip is the last thing that venv makes, so an attempt that failed half way is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "meshnode needs Python 3.11 or newer, and $(PYTHON) is $$($(PYTHON) -V 2>/dev/null || echo 'missing or older')." >&2; \
		echo "Install one and name it: make $(MAKECMDGOALS) PYTHON=python3.11" >&2; exit 1; }
	@$(PYTHON) -m venv $(VENV) || { \
		echo "Cannot make $(VENV). On Debian and Ubuntu: apt install python3-venv" >&2; exit 1; }

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-compile: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[compile]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/.installed $(VENV)/.installed-compile
