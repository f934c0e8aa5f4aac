#!/usr/bin/env bash
# What a pricer relies on, checked with QuantLib, arbitragerepair, exchange-calendars and both examples.
set -euo pipefail

cargo check --locked --no-default-features --example pricer
# `cargo test` has built this already; without the default features Arrow would be compiled again.
export RUST_PRICER=${CARGO_TARGET_DIR:-target}/debug/examples/pricer
[[ -x $RUST_PRICER ]] || cargo build --locked --example pricer

PYTHONPATH=examples/python pytest -q --tb=short -p no:cacheprovider -W ignore::FutureWarning \
    .ci/checks/test_surfaces.py .ci/checks/test_conventions.py
