#!/usr/bin/env bash
# Prints the path of the released binary: $RECTIVOL_RELEASED if that is set, or else one built from the history.
set -euo pipefail
release=3c63214
home=${XDG_CACHE_HOME:-$HOME/.cache}/rectivol-ci/released-$release
binary=${RECTIVOL_RELEASED:-$home/bin/rectivol}

if [[ -z ${RECTIVOL_RELEASED:-} && ! -x $binary ]]; then
    commit=$(git rev-parse --verify --quiet "$release^{commit}") ||
        { echo "The history lacks the release $release. Run: git fetch --unshallow" >&2; exit 1; }
    built=$(cargo metadata --locked --no-deps --format-version 1 | jq -r .target_directory)
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    git clone --quiet --bare . "$work/origin.git"
    # The dependencies come from the checkout's build, and the release itself is not optimised.
    (cd "$work" && cargo install --quiet --locked --debug --root "$home" --target-dir "$work/target" \
        --git "file://$work/origin.git" --rev "$commit" rectivol \
        --config "build.build-dir='$built'" --config profile.dev.package.rectivol.opt-level=0) >&2
fi
echo "$binary"
