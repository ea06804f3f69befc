BIN := .venv/bin
PYTHON ?= python3

.PHONY: install protos docs lint test demo bench chaos

install: .venv/.installed

# pip would compile bytecode on one core.
.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q -j 0 .venv/lib services
	$(BIN)/orderloom compile
	touch $@

protos: install
	$(BIN)/python -m tools.generate_stubs

docs: install
	$(BIN)/python -m tools.generate_docs

lint: install
	$(BIN)/python -m tools.generate_stubs --check
	$(BIN)/buf lint
	$(BIN)/buf breaking protos --against tests/compatibility/protos.binpb
	$(BIN)/python -m tools.generate_docs --check
	$(BIN)/buf format --diff --exit-code protos
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

demo: install
	$(BIN)/orderloom demo

# SUITES picks suites by name. CASES is the folder of public benchmark files.
bench: install
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python -m benchmarks $(SUITES) $(if $(CASES),--cases $(CASES))

chaos: install
	$(BIN)/python -m tests.chaos
