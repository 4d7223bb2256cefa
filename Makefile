PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile

.PHONY: demo test lint clean

demo: $(VENV)/.trainer
	$(BIN)/sunahead demo

test: $(VENV)/.development
	$(BIN)/python -m pytest -n auto --dist worksteal

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

clean:
	rm -rf .venv demo-output

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Sunahead needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	@$(PYTHON) -m venv $(VENV) || { echo "Python cannot make an environment. On Debian or Ubuntu: apt install python3-venv"; exit 1; }

$(VENV)/.trainer: pyproject.toml | $(BIN)/pip
	@echo "Installing Sunahead into $(VENV); this takes a minute or two."
	$(INSTALL) --editable ".[trainer]"
	@touch $@

$(VENV)/.development: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable ".[trainer,dask,test,lint]"
	@touch $@ $(VENV)/.trainer
