PYTHON ?= python3
VENV ?= .venv
FST_ASR_DRAGONFLY ?= 0.35.0
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/.installed
	@echo "Three synthetic recordings; the last is outside the grammar."
	$(BIN)/fst-asr decode grammars/examples/lights.gram samples

test: $(VENV)/.installed-dev $(VENV)/dragonfly-$(FST_ASR_DRAGONFLY)
	$(BIN)/pytest -n 2 --dist loadfile $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/biome ci --error-on-warnings
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[dev]'
	touch $@

# In a folder of its own, since it brings an old Lark that would replace the venv's.
$(VENV)/dragonfly-%: | $(BIN)/python
	$(BIN)/pip install --quiet --target $@ dragonfly2==$*
