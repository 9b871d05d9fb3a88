# Every target makes .venv by itself: with uv if it is installed, else with pip and any Python >= 3.12.
BIN := .venv/bin
READY := .venv/.ready
LOWEST := .venv-lowest

.PHONY: demo test test-lowest lint docs study scorecard install

demo: $(READY)
	$(BIN)/bayesterm demo --out demo

test: $(READY)
	$(BIN)/python -m pytest -q -n 2 --dist worksteal --durations 10

test-lowest: $(LOWEST)/.ready
	$(LOWEST)/bin/python -m pytest -q -n 2 --dist worksteal

study: $(READY)
	$(BIN)/python -m pytest -v -m study --durations 0

# Hours on one core, and it resumes. For some parts only: make scorecard PARTS="forecasts peers"
scorecard: .venv/.peers
	$(BIN)/python -m benchmarks.scorecard $(PARTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/mkdocs build --strict

install: $(READY)

$(READY): pyproject.toml
	@sh scripts/make-venv.sh .venv '.[dev]'
	@touch $@

.venv/.peers: $(READY)
	@sh scripts/make-venv.sh .venv '.[dev,peers]'
	@touch $@

$(LOWEST)/.ready: pyproject.toml
	@sh scripts/make-lowest-venv.sh $(LOWEST)
	@touch $@
