# .python-version stays below the latest Python until h5py has a build for that.
PYTHON ?= $(or $(shell command -v python$$(cat .python-version)),python3)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick lint bench docs

demo: $(VENV)/.base $(VENV)/.kernels
	$(BIN)/crossbar-ecc demo

# The tests start dozens of processes, which may be unable to keep their own bytecode.
test quick: $(VENV)/.dev $(VENV)/.kernels
	$(BIN)/python -m compileall -q ecc crossbar sim
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder $(CHOSEN)

quick: CHOSEN := -m "not slow"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.peers $(VENV)/released $(VENV)/.kernels
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks

docs: $(VENV)/.dev
	$(BIN)/crossbar-ecc schema --markdown > docs/reference/config.md
	$(BIN)/python .ci/python_reference.py > docs/reference/python.md

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev,pretrained,files,circuit,cluster]"
	@touch $@ $(VENV)/.base

# Three peers come without their own dependencies. badcrossbar's include a drawing library, and
# aihwkit's a torchvision that need not match this torch, and then breaks transformers.
$(VENV)/.peers: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[peers]"
	$(BIN)/python -m pip install -q --prefer-binary --no-deps aihwkit aihwkit-lightning badcrossbar
	@touch $@ $(VENV)/.base

# The rival of the benchmarks' rows that name a release.
$(VENV)/released: Makefile | $(BIN)/python
	rm -rf $@
	git archive --prefix=released/ -o $(VENV)/released.tar 4a10f02
	$(BIN)/python -m pip install -q --no-deps --target $@ $(VENV)/released.tar

# numba's cache misses an edit to a kernel that is called from another file, and these are.
$(VENV)/.kernels: ecc/simplex.py ecc/decoders/syndromes.py ecc/jit.py crossbar/jit.py | $(BIN)/python
	@find ecc crossbar sim -name '*.nb[ic]' -delete
	@touch $@
