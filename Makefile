PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
BUILT := .venv/.kernel-built
DOCS_READY := .venv/.docs-ready
FLOORS ?= build/floors
SPARSE := build/torch-sparse
CSRC := pyg_glct/kernels/csrc
CPP_FILES := $(wildcard $(CSRC)/*.cpp $(CSRC)/*/*.cpp)
HEADERS := $(wildcard $(CSRC)/*.h $(CSRC)/*/*.h)
BUILD_KERNEL := $(BIN)/python setup.py --quiet build_ext --inplace --force

.PHONY: demo test test-slow test-gpu bench-gpu test-no-kernel test-sanitized test-torch-sparse test-install kernel lint docs examples bench floors install

demo: $(BUILT)
	$(BIN)/pyg-glct demo

# The suite is in two parts, so that the first is quick enough to run after every change.
test: $(BUILT)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 -m "not (slow or examples or install)"

test-slow: $(BUILT)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 -m slow

# Both stop with a message if torch finds no CUDA device. Neither downloads any data.
test-gpu: $(BUILT)
	$(BIN)/pytest tests/gpu --gpu

bench-gpu: $(BUILT)
	$(BIN)/python benchmarks/gpu.py

# The layer's tests as they run on a machine with no compiler.
test-no-kernel: $(READY)
	PYG_GLCT_KERNEL=off $(BIN)/pytest --numprocesses auto --maxprocesses 4 \
		tests/nn tests/spectral tests/graph

# The kernel's tests under gcc's address and undefined-behaviour sanitizers, on a copy of the package.
# Python itself is not built with them, so their library is loaded first and leaks are not counted.
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-wrapv
test-sanitized: $(READY)
	rm -rf build/sanitized
	CC=gcc CXX=g++ CFLAGS="$(SANITIZE)" CXXFLAGS="$(SANITIZE)" LDFLAGS="$(SANITIZE)" \
		$(BIN)/python setup.py --quiet build --build-base build/sanitized --build-lib build/sanitized/lib
	export PYTHONPATH=$(CURDIR)/build/sanitized/lib ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		&& $(BIN)/pyg-glct --version | grep "kernel: compiled" \
		&& $(BIN)/pytest --capture=sys tests/kernels

# The layer with torch-sparse, which pip would have to compile against torch. conda-forge has it
# ready, beside an older torch, so this also shows that one build of the kernel serves both.
test-torch-sparse: $(BUILT) $(SPARSE)/.ready
	$(SPARSE)/bin/python -c "from torch_geometric.typing import WITH_TORCH_SPARSE as has; assert has"
	$(SPARSE)/bin/python -m pytest tests/nn/test_adj_t.py tests/kernels/test_filter.py

# Installs from the checkout, an sdist and a git URL, with clang, with no compiler, and on
# free-threaded Python.
test-install: $(READY)
	$(BIN)/pytest tests/kernels/test_install.py -m install

# Builds the kernel again. The other targets do so by themselves when its sources have changed.
kernel: $(READY)
	$(BUILD_KERNEL)
	$(BIN)/pyg-glct --version

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/clang-format --dry-run --Werror $(CPP_FILES) $(HEADERS)
	$(CXX) -std=c++17 -fsyntax-only -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror \
		-DPy_LIMITED_API=0x030B0000 -DGLCT_SOURCE_DIGEST=0 $(CPP_FILES) \
		-isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"

# The manual and the API reference, as a site in build/html. A warning fails the build.
docs: $(DOCS_READY)
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs . build/html
	cp build/html/README.html build/html/index.html
	@echo "Open build/html/index.html in a browser."

# Every notebook, config and recipe, and every example in the README and the docs.
examples: $(BUILT)
	$(BIN)/pytest tests/examples -m examples

# A missed target fails the run, but only once every benchmark has had its turn.
bench: $(BUILT)
	@status=0; for name in speed eigensolver scaling edge_tasks command record_cost; do \
		echo "benchmarks/$$name.py"; $(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status

# The tests on the oldest release of each dependency that pyproject.toml allows.
floors:
	$(PYTHON) -m venv $(FLOORS)
	sed -n '/^dependencies/,/^dev/p' pyproject.toml | grep -oE '"[^"]+>=[0-9.]+' \
		| sed -E 's/"|\[.*\]//g; s/>=/==/' > $(FLOORS)/floors.txt
	@echo "Installing the oldest supported releases into $(FLOORS). On Linux that takes 6 GB."
	$(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/floors.txt --editable ".[dev,demo]"
	$(FLOORS)/bin/pytest --numprocesses auto --maxprocesses 4

install: $(BUILT)

# torch goes first and alone, so that pip settles on one build of it before anything depends on it.
$(READY): pyproject.toml constraints.txt
	@echo "[1/3] Creating .venv. This and the next two steps run once, and take a few minutes."
	$(PYTHON) -m venv .venv
	@echo "[2/3] Installing PyTorch, which is the largest download."
	$(BIN)/pip install --quiet --constraint constraints.txt torch
	@echo "[3/3] Installing pyg-glct, PyG, Lightning, the demo's data and the test tools."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev,demo]"
	touch $@ $(BUILT)

$(BUILT): $(READY) setup.py $(CPP_FILES) $(HEADERS)
	$(BUILD_KERNEL)
	touch $@

$(DOCS_READY): $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[docs]"
	touch $@

$(SPARSE)/.ready:
	micromamba create --quiet --yes --prefix $(CURDIR)/$(SPARSE) --channel conda-forge \
		python=3.11 pip pytest pytorch_sparse=0.6.18 "pytorch=*=cpu_generic*"
	$(SPARSE)/bin/python -m pip install --quiet "torch-geometric>=2.6,<3" hypothesis networkx \
		threadpoolctl xxhash
	touch $@
