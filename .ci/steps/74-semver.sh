#!/usr/bin/env bash
# A program written against the released library still compiles: its public API is held to that of 3c63214.
set -euo pipefail
version=0.51.0
tool=${XDG_CACHE_HOME:-$HOME/.cache}/rectivol-ci/semver-checks-$version

if [[ ! -x $tool/bin/cargo-semver-checks ]]; then
    # Its own profile would optimise every dependency, which takes four times as long.
    (cd "$TMPDIR" && cargo install --quiet --locked --debug --root "$tool" cargo-semver-checks@$version \
        --config 'profile.dev.package."*".opt-level=0')
fi
released=$(mktemp -d)
git archive 3c63214 | tar -x -C "$released"
# The features add only the program's own modules, which are no part of the API.
"$tool/bin/cargo-semver-checks" semver-checks --package rectivol --baseline-root "$released" \
    --only-explicit-features --release-type minor
