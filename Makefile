PYTHON ?= python3
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
WERROR ?= OFF
APT := packaging/system-packages.sh
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
ifneq ($(shell command -v ccache apt-get),)
export CMAKE_CXX_COMPILER_LAUNCHER ?= ccache
endif
CPP := $(shell find cpp bench examples -name '*.cpp' -o -name '*.hpp')
CMAKE := cmake -G Ninja -S . -DWINDCORE_WERROR=$(WERROR) -DPython_EXECUTABLE=$(BIN)/python
# The pybind11 module, the C++ tests and the benchmarks share this one build.
BUILD := build/release

.PHONY: demo test docs lint format tidy sanitize bench wheel check-packages clean

demo: .venv/plot.done
	$(BIN)/windcore demo --out demo

test: .venv/test.done
	$(APT) libgtest-dev
	@command -v chromium chromium-browser >/dev/null || $(APT) chromium
	$(BIN)/cmake $(BUILD) -DWINDCORE_TESTS=ON >/dev/null
	$(BIN)/cmake --build $(BUILD) --target windcore_tests
	$(BIN)/ctest --test-dir $(BUILD) -j $(JOBS) --output-on-failure
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n $(JOBS) --dist loadfile

# A dead link or anchor, in the manual or in README.md, fails the build.
docs: .venv/docs.done
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "To read it with search: $(PYTHON) -m http.server --bind 127.0.0.1 --directory build/site"

lint: .venv/lint.done .venv/test.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(CPP)

format: .venv/lint.done
	$(BIN)/ruff check --fix --exit-zero .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

tidy: .venv/lint.done
	$(APT) libgtest-dev libbenchmark-dev
	.ci/tidy $(JOBS)

# SANITIZE=thread runs ThreadSanitizer instead.
SANITIZE ?= address,undefined
comma := ,
sanitize: .venv/tools.done
	$(APT) libgtest-dev
	$(BIN)/$(CMAKE) -B build/$(subst $(comma),-,$(SANITIZE)) -DWINDCORE_TESTS=ON -DWINDCORE_SANITIZE=$(SANITIZE) -DCMAKE_BUILD_TYPE=None -DCMAKE_CXX_FLAGS=-O0
	$(BIN)/cmake --build build/$(subst $(comma),-,$(SANITIZE))
	$(BIN)/ctest --test-dir build/$(subst $(comma),-,$(SANITIZE)) -j $(JOBS) --output-on-failure

# DATA is a folder of the data sets in docs/data.md, and INLA one with R-INLA's recorded times.
bench: .venv/bench.done
	$(APT) libbenchmark-dev
	$(BIN)/cmake $(BUILD) -DWINDCORE_BENCH=ON >/dev/null
	$(BIN)/cmake --build $(BUILD) --target windcore_bench
	$(BUILD)/windcore_bench
	$(BIN)/python bench/reading.py
	$(BIN)/python -u bench/speed.py $(if $(INLA),--inla "$(INLA)")
	$(BIN)/python -u bench/release.py $(if $(DATA),--data "$(DATA)")
	$(BIN)/python bench/day_ahead.py $(if $(DATA),time memory --data "$(DATA)",memory)
	$(BIN)/python bench/serving.py
ifeq ($(DATA),)
	@echo "Skipped the backtest on australia, and the GEFCom2014 task against LightGBM."
	@echo "They need measured data: make bench DATA=folder. See docs/data.md."
endif

wheel: .venv/tools.done
	$(BIN)/pip install --quiet build wheel auditwheel patchelf
	$(BIN)/python packaging/make_wheel.py

check-packages: wheel
	packaging/check-packages.sh

clean:
	rm -rf build dist demo .venv

.venv/tools.done:
	$(APT) g++ ccache libsuitesparse-dev libopenblas-dev
	@$(PYTHON) -c 'import ensurepip, os, sysconfig; assert os.path.exists(sysconfig.get_path("include") + "/Python.h")' \
	  2>/dev/null || $(APT) python3-venv python3-dev
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade pip scikit-build-core pybind11 'cmeel-eigen>=3.4,<4' cmake ninja
	touch $@

# The editable install lists the modules, so it is made anew when one comes, goes or moves.
.venv/modules.txt: .venv/tools.done FORCE
	@find python -name '*.py' | sort | cmp -s - $@ || find python -name '*.py' | sort >$@
FORCE:

# The package, editable. It builds without isolation, so that later builds reuse $(BUILD).
.venv/package.done: .venv/modules.txt pyproject.toml CMakeLists.txt $(wildcard cmake/*) $(filter cpp/%,$(CPP))
	@echo "Building windcore; the first time takes a few minutes."
	$(BIN)/pip install --quiet --no-deps --no-build-isolation -Cbuild-dir=$(BUILD) \
	  -Ccmake.define.WINDCORE_WERROR=$(WERROR) --editable .
	touch $@

# What the installed package needs for one extra. A step of its own, because a dependency that comes
# as source needs an isolated build to get its build tools.
.venv/%.done: .venv/package.done
	$(BIN)/pip show --quiet windcore && $(BIN)/pip install --quiet 'windcore[$*]'
	touch $@
