#!/usr/bin/env bash
# What a pricer relies on, checked with QuantLib, arbitragerepair, exchange-calendars, both examples, and the
# Python reader of release 3c63214, which must go on reading today's messages.
set -euo pipefail

# `cargo test` has built this already.
export RUST_PRICER=${CARGO_TARGET_DIR:-target}/debug/examples/pricer
[[ -x $RUST_PRICER ]] || cargo build --locked --example pricer

site=$(mktemp -d)
wheel=$(.ci/wheel)
pip install --quiet --disable-pip-version-check --no-deps --target "$site" "$wheel"
git show 3c63214:examples/python/surface.py >"$site/released_reader.py"

PYTHONPATH=$site pytest -q --tb=short -p no:cacheprovider -W ignore::FutureWarning \
    .ci/checks/test_surfaces.py .ci/checks/test_conventions.py
