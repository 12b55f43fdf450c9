PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-more test-long check docs

demo: $(VENV)/.package
	$(BIN)/mpjax fit examples/remission.csv "r ~ LI" --family binomial --method auto,matching,signed-root,wald

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile -m "not exhaustive"

test-more: $(VENV)/.test
	$(BIN)/pytest -n 2 -m "exhaustive and not long"

test-long: $(VENV)/.test
	$(BIN)/pytest -n 2 -m "exhaustive and long"

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict
	$(BIN)/pytest -n 2 tests/manual

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
