# Each target makes the environment that it needs under .venvs/, and rebuilds what has changed.
PYTHON ?= python3
ARGS ?=
# The build for the tests treats the compiler's warnings as errors, unless WERROR=false.
WERROR ?= true
# With FROM=wheel the tests run against the repaired wheel, instead of a build of the working tree.
FROM ?= tree

# The tools are compiled to bytecode as they are used; without that each run of Cython is slow.
unexport PYTHONDONTWRITEBYTECODE

SOURCES := pyproject.toml $(wildcard meson.*) $(shell find src python -not -path '*__pycache__*')
INSTALL := -m pip install --quiet --disable-pip-version-check
DEV := $(CURDIR)/.venvs/dev
# Without isolation the build folder can be kept, so that the next build is incremental.
BUILD := PATH="$(DEV)/bin:$$PATH" "$(DEV)/bin/python" $(INSTALL) --no-deps --no-build-isolation
PROBES := -Csetup-args=-Dprobes=true
FOR_TESTS := $(PROBES) -Csetup-args=-Dwerror=$(WERROR)
PYTEST := OPENBLAS_NUM_THREADS=1 "$(DEV)/bin/python" -m pytest -q -n auto --maxprocesses 8 \
	--dist worksteal
REQUIREMENTS := import tomllib; t = tomllib.load(open("pyproject.toml", "rb")); \
	extras = t["project"]["optional-dependencies"]; \
	print("ninja", *t["build-system"]["requires"], *extras["test"], *extras["lint"], sep="\n")

SANITIZERS := address,undefined

.PHONY: demo test bench lint sanitize aarch64 wheel clean
.PRECIOUS: .venvs/%/pyvenv.cfg

demo: .venvs/demo/installed
	.venvs/demo/bin/python examples/demo.py

test: .venvs/dev/from-$(FROM)
	$(PYTEST) $(ARGS)

bench: .venvs/bench/installed
	.venvs/bench/bin/python bench/run.py $(ARGS)

lint: .venvs/dev/tools
	.venvs/dev/bin/ruff check .
	.venvs/dev/bin/ruff format --check .
	PATH="$(DEV)/bin:$$PATH" cython-lint \
		$(shell find src tests bench -name '*.pyx' -o -name '*.px[di]')
	.venvs/dev/bin/mypy

# AddressSanitizer, UBSan and Cython's own checks; needs GCC on Linux. Python never frees some of
# its memory, so leaks are left to tests/resources/test_memory.py. Without libstdc++ loaded first,
# a C++ exception, as in matplotlib, aborts.
sanitize: .venvs/sanitized/built
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) libstdc++.so.6" ASAN_OPTIONS=detect_leaks=0 \
	UBSAN_OPTIONS=print_stacktrace=1 PYTHONPATH="$(CURDIR)/.venvs/sanitized" \
	$(PYTEST) --capture=sys --sample 12 -m 'not unsanitized' $(ARGS)

# A cross build, tested under QEMU; needs Debian. Without ARGS, the kernels and the integrator.
aarch64:
	PYTHON="$(PYTHON)" tests/aarch64/run $(ARGS)

# The sdist of the last commit, a manylinux wheel from it, and a trial in a clean environment.
wheel: .venvs/packaging/tools
	@git diff --quiet HEAD || echo "warning: uncommitted changes are not in the wheel" >&2
	rm -rf build/wheel dist
	$(<D)/bin/python -m build --outdir build/wheel $(if $(filter wheel,$(FROM)),$(FOR_TESTS)) .
	PATH="$(CURDIR)/$(<D)/bin:$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl
	cp build/wheel/*.tar.gz dist
	trial=$$(mktemp -d) && trap 'rm -rf "$$trial"' EXIT && $(PYTHON) -m venv "$$trial" && \
		cd "$$trial" && bin/python $(INSTALL) --no-compile "$(CURDIR)"/dist/*.whl && \
		bin/python -I "$(CURDIR)/tests/installed.py"

clean:
	rm -rf .venvs build dist

.venvs/%/pyvenv.cfg:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) 'pip>=23.1'

# As a user installs it.
.venvs/demo/installed: EXTRAS := [demo]
.venvs/bench/installed: EXTRAS := [sklearn]
.venvs/%/installed: .venvs/%/pyvenv.cfg $(SOURCES)
	$(@D)/bin/python $(INSTALL) '.$(EXTRAS)'
	touch $@

.venvs/dev/tools: .venvs/dev/pyvenv.cfg pyproject.toml
	$(@D)/bin/python -c '$(REQUIREMENTS)' > $(@D)/requirements.txt
	$(@D)/bin/python $(INSTALL) --no-compile -r $(@D)/requirements.txt
	touch $@

.venvs/dev/from-tree: .venvs/dev/tools $(SOURCES)
	$(BUILD) $(FOR_TESTS) -Cbuild-dir=build/test .
	touch $@

# It leaves no stamp, so the next run installs afresh.
.venvs/dev/from-wheel: .venvs/dev/tools wheel
	rm -f $(@D)/from-tree
	$(@D)/bin/python $(INSTALL) --no-deps --force-reinstall dist/*.whl

.venvs/packaging/tools: .venvs/packaging/pyvenv.cfg
	$(@D)/bin/python $(INSTALL) build auditwheel patchelf
	touch $@

.venvs/sanitized/built: .venvs/dev/tools $(SOURCES)
	rm -rf $(@D)
	$(BUILD) $(PROBES) -Cbuild-dir=build/sanitized --target $(@D) -Csetup-args=-Dchecked=true \
		-Csetup-args=-Db_sanitize=$(SANITIZERS) -Csetup-args=-Db_lundef=false \
		-Csetup-args=-Db_ndebug=false -Csetup-args=-Doptimization=g \
		-Csetup-args=-Dc_args='-g1 -fno-sanitize-recover=all' .
	touch $@
