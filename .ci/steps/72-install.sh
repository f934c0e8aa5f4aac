#!/usr/bin/env bash
# The crate installs from its package, outside the checkout, and the demo runs there.
set -euo pipefail
work=$(mktemp -d)
built=$(cargo metadata --locked --no-deps --format-version 1 | jq -r .target_directory)

cargo package --quiet --locked --allow-dirty --no-verify --target-dir "$work"
tar -xzf "$work"/package/rectivol-*.crate -C "$work"
for file in LICENSE-MIT LICENSE-APACHE README.md; do test -s "$work"/rectivol-*/$file; done

# Most dependencies come from the checkout's build. rectivol itself is compiled afresh and
# unoptimised, which is quick.
cargo install --quiet --locked --debug --path "$work"/rectivol-*/ --root "$work" --target-dir "$work/target" \
    --config "build.build-dir='$built'" --config profile.dev.package.rectivol.opt-level=0 \
    --config .cargo/config.toml --config .ci/quick-build.toml
cd "$work"
bin/rectivol demo --out demo
for file in surfaces.arrow flags.arrow report.html; do test -s "demo/$file"; done
