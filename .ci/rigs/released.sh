#!/usr/bin/env bash
# Prints the path of the released binary: $RECTIVOL_RELEASED if that is set, or else one built from the history.
set -euo pipefail
release=3c63214
binary=${RECTIVOL_RELEASED:-${XDG_CACHE_HOME:-$HOME/.cache}/rectivol-ci/rectivol-$release}

if [[ -z ${RECTIVOL_RELEASED:-} && ! -x $binary ]]; then
    git cat-file -e "$release^{commit}" ||
        { echo "The history lacks the release $release. Run: git fetch --unshallow" >&2; exit 1; }
    built=$(cargo metadata --locked --no-deps --format-version 1 | jq -r .target_directory)
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    git archive $release | tar -x -C "$work"
    cp -r .cargo "$work"
    cd "$work"
    # Another version keeps its build apart from the checkout's own.
    sed -i '/^name = "rectivol"$/{n;s/"$/+released"/}' Cargo.toml Cargo.lock
    # It is not optimised, and has the tests' dependencies: naming an example keeps their features the same.
    cargo build --locked --bin rectivol --example pricer --target-dir target \
        --config "build.build-dir='$built'" --config profile.dev.package.rectivol.opt-level=0 \
        --config 'profile.dev.lto="off"' >&2
    install -D target/debug/rectivol "$binary"
fi
echo "$binary"
