#!/usr/bin/env bash
# The crate installs outside the checkout, from its package and from git, and the demo runs there.
set -euo pipefail
checkout=$PWD
work=$(mktemp -d)
built=$(cargo metadata --locked --no-deps --format-version 1 | jq -r .target_directory)

# Most dependencies come from the checkout's build. rectivol itself is compiled afresh and
# unoptimised, which is quick.
install_and_demo() {
    local name=$1
    shift
    mkdir "$work/$name"
    cd "$work/$name"
    cargo install --quiet --locked --debug --root . --target-dir "$work/target" "$@" \
        --config "build.build-dir='$built'" --config profile.dev.package.rectivol.opt-level=0
    bin/rectivol demo --out demo
    test -s demo/surfaces.arrow
    test -s demo/flags.arrow
    test -s demo/report.html
}

cargo package --quiet --locked --allow-dirty --no-verify --target-dir "$work"
tar -xzf "$work"/package/rectivol-*.crate -C "$work"
for file in LICENSE-MIT LICENSE-APACHE README.md; do test -s "$work"/rectivol-*/$file; done

(install_and_demo from-package --path "$work"/rectivol-*/)
git clone --quiet --bare "$checkout" "$work/origin.git"
(install_and_demo from-git --git "file://$work/origin.git" --rev "$(git rev-parse HEAD)" rectivol)
