# Needs only Python 3.11 or later, and Rust.
PYTHON ?= python3
BIN := .venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PATH := $(CURDIR)/$(BIN):$(PATH)

# Rust's tests and the package build side by side.
MAKEFLAGS += -j2
unexport MAKEFLAGS MFLAGS

.PHONY: test-core test-lowest test-neon r-package demo test lint bench install capi header dist

demo: install
	$(BIN)/hbest demo --overwrite

test: install test-core .venv/.test capi
	$(BIN)/pytest -n 2 --dist loadfile

test-core:
	cargo test -p hbest-core -p hbest-capi

# The Python tests, on the lowest version of everything that the package declares.
test-lowest: .venv/.tools
	$(BIN)/pip install --quiet uv
	$(BIN)/maturin build --release --quiet --out target/lowest
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) target/lowest/env
	$(BIN)/uv pip compile --quiet --resolution lowest-direct --all-extras pyproject.toml -o target/lowest/pins.txt
	$(BIN)/uv pip install --quiet --python target/lowest/env -r target/lowest/pins.txt --group test target/lowest/*.whl
	target/lowest/env/bin/pytest -n 2 --dist loadfile --ignore tests/core $(ARGS)

# The core's tests on arm64, under emulation. The script says what it needs.
test-neon:
	.ci/neon

r-package:
	mkdir -p dist && cd dist && R CMD build ../r/hbest

lint: install .venv/.test
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	cargo fmt --check
	cargo clippy --workspace --all-targets -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --no-deps -p hbest-core

# Each figure in docs/benchmarks.md comes from one script: make bench NAME=study
NAME ?= speed
bench: install .venv/.bench
	$(BIN)/python benches/$(NAME).py $(ARGS)

install: .venv/.tools
	$(BIN)/maturin develop --release --quiet

capi:
	cargo build --release -p hbest-capi

header:
	HBEST_WRITE_HEADER=1 cargo test -p hbest-capi --test header

# Zig links against an old glibc, which makes the wheel manylinux2014.
dist: .venv/.tools
	$(BIN)/pip install --quiet ziglang
	$(BIN)/maturin sdist --out dist
	$(BIN)/maturin build --release --zig --compatibility manylinux2014 --out dist

.venv/.tools:
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1" "maturin>=1.9.4,<2"
	touch $@

# These wait for the package, since two runs of pip would race.
.venv/.test .venv/.bench: .venv/.%: pyproject.toml .venv/.tools | install
	$(BIN)/pip install --quiet --group $*
	touch $@
