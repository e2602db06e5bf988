# Each target makes its own environment under .venvs/, and reinstalls when a source has changed.
PYTHON ?= python3
ARGS ?=

SOURCES := pyproject.toml $(wildcard meson.*) $(shell find src python -not -path '*__pycache__*')
LINTERS := ruff cython-lint mypy numpy scipy scipy-stubs
INSTALL := -m pip install --quiet --disable-pip-version-check

.PHONY: demo test bench lint werror clean
.PRECIOUS: .venvs/%/pyvenv.cfg

demo: .venvs/demo/installed
	.venvs/demo/bin/python examples/demo.py

test: .venvs/test/installed
	.venvs/test/bin/python -m pytest $(ARGS)

bench: .venvs/bench/installed
	.venvs/bench/bin/python bench/run.py $(ARGS)

lint: .venvs/lint/installed
	.venvs/lint/bin/ruff check .
	.venvs/lint/bin/ruff format --check .
	.venvs/lint/bin/cython-lint $(shell find src tests bench -name '*.pyx' -o -name '*.px[di]')
	.venvs/lint/bin/mypy

# Build with the compiler's warnings as errors.
werror: .venvs/werror/pyvenv.cfg
	.venvs/werror/bin/python $(INSTALL) --no-deps -Csetup-args=-Dwerror=true .

clean:
	rm -rf .venvs build dist

.venvs/%/pyvenv.cfg:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) 'pip>=23.1'

.venvs/demo/installed: EXTRAS := [demo]
.venvs/test/installed: EXTRAS := [test]
.venvs/%/installed: .venvs/%/pyvenv.cfg $(SOURCES)
	$(@D)/bin/python $(INSTALL) '.$(EXTRAS)'
	touch $@

.venvs/lint/installed: .venvs/lint/pyvenv.cfg Makefile
	$(@D)/bin/python $(INSTALL) $(LINTERS)
	touch $@
