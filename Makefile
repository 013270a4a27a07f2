# Every target sets up .venv by itself. It needs Python 3.11 or later and a C++17 compiler.
PYTHON ?= python3
# Such as avx2:4;baseline:2. By default all are built.
INSTRUCTION_SETS ?=
SANITIZED_SET ?= baseline:2
KERNEL_TESTS ?= kernels state_space every_model hard_series toeplitz spectral arima auto \
	components garch long_memory vector least_squares cointegration trends paths bootstrap \
	posterior bayesian_var regimes threshold stochastic correlation risk realized
BIN := .venv/bin
# The targets are for AVX2, and the peers' BLAS must be free to choose its own kernels.
BENCH_SET ?= avx2
BENCH := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE GPUTS_INSTRUCTION_SET=$(BENCH_SET) $(BIN)
SIMULATED := PYTHONPATH=$(CURDIR)/tests/simulator/startup
NATIVE_SOURCES := CMakeLists.txt pyproject.toml $(shell find kernels gputs/_kernels -name '*.[ch]pp' -o -name '*.py')
CXX_SOURCES := $(shell find kernels tests bench -name '*.[ch]pp')
# Build tools live in .venv and objects in build/, so that a rebuild compiles only what changed.
INSTALL := $(BIN)/pip install --quiet $(if $(CI),--no-compile) --no-build-isolation \
	--config-settings=build-dir=build/native \
	--config-settings=cmake.define.GPUTS_WERROR=$(if $(CI),ON,OFF) \
	--config-settings='cmake.define.GPUTS_INSTRUCTION_SETS=$(INSTRUCTION_SETS)'

.PHONY: demo test test-cuda test-slow test-clang test-lanes reference profile sanitize lint format bench clean
.PRECIOUS: .venv/extra-%

demo: .venv/extra-demo .venv/built house_sales.csv
	$(BIN)/gputs fit house_sales.csv --horizon 12 --floor 0 --report --out results/ --overwrite

test: .venv/extra-test .venv/built
	$(BIN)/pytest --numprocesses=auto --dist=loadgroup

# Real CuPy and NVRTC, on simulated GPUs. What they compile is kept in build/simulator.
test-cuda: .venv/extra-test .venv/built
	$(SIMULATED) $(BIN)/pytest --numprocesses=auto --dist=loadgroup -m gpu --cov
	$(BIN)/coverage report --fail-under=100
	$(SIMULATED) $(BIN)/gputs check --backend cuda

profile: .venv/extra-test .venv/built
	$(SIMULATED) $(BIN)/python -m tests.simulator.profile $(PROFILE_OPTIONS)

test-slow: .venv/extra-test .venv/built
	$(BIN)/pytest --slow -m slow --capture=no
	$(BIN)/pytest --slow tests/cuda/test_compile.py
	$(MAKE) test-clang test-lanes

# Builds a copy of the package with the environment $(1) and the CMake settings $(2), and runs the
# tests of its cpu back end with the environment $(3). They run in one process, under -S, since any
# other would import the editable install instead.
define test_another_build
	rm -rf build/$@
	$(1) $(BIN)/pip install --quiet --no-build-isolation --no-deps --target build/$@ . \
		$(addprefix --config-settings=cmake.define.GPUTS_,$(2))
	ls build/$@/gputs/_native*
	cp -r tests pyproject.toml build/$@
	cd build/$@ && $(3) \
		PYTHONPATH="$$(../../$(BIN)/python -c 'import site; print(site.getsitepackages()[0])')" \
		../../$(BIN)/python -S -m pytest -k "cpu and not cover" $(KERNEL_TESTS:%=tests/test_%.py)
endef

SANITIZERS = ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)"

sanitize: .venv/extra-test
	$(call test_another_build,,SANITIZE=ON INSTRUCTION_SETS=$(SANITIZED_SET),$(SANITIZERS))

test-clang: .venv/extra-test
	$(call test_another_build,CXX=clang++,WERROR=ON INSTRUCTION_SETS=$(INSTRUCTION_SETS),)

# The width of AVX-512, on a processor that need not have it.
test-lanes: .venv/extra-test
	$(call test_another_build,CXXFLAGS=-Wno-psabi,INSTRUCTION_SETS=avx2:8,)

# An install succeeds even if the kernels do not compile, so the first line looks for them.
lint: .venv/extra-lint .venv/built
	$(BIN)/python -c 'import gputs._native'
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CXX_SOURCES)

# Every public name, from the docstrings. Open build/reference/index.html.
reference: .venv/extra-lint .venv/built
	$(BIN)/python docs/reference.py build/reference

format: .venv/extra-lint
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format
	$(BIN)/clang-format -i $(CXX_SOURCES)

bench: .venv/extra-bench .venv/built
	$(BIN)/pip install --quiet --no-deps stochastic whittlehurst  # They pin NumPy 1, but run on 2.
	$(BENCH)/pytest bench --record $(BENCH_OPTIONS)
	$(BENCH)/python -m bench.methods --record
	$(BENCH)/python -m bench.forecasts --record
	$(BENCH)/python -m bench.accuracy --record --only gputs
	$(BIN)/python -m bench.publish

clean:
	rm -rf .venv build

house_sales.csv: | .venv/extra-demo
	$(BIN)/python docs/house_sales.py $@.part && mv $@.part $@

.venv/tools:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet 'scikit-build-core>=1.0' 'nanobind>=2.5' 'numpy>=2.0' cmake ninja
	touch $@

.venv/extra-%: pyproject.toml .venv/tools
	$(INSTALL) --editable '.[$*]'
	touch $@ .venv/built

.venv/built: $(NATIVE_SOURCES) .venv/tools
	$(INSTALL) --editable .
	touch $@
