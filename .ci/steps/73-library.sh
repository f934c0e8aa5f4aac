#!/usr/bin/env bash
# With default-features = false the library needs neither Kafka nor a C compiler, and is enough for the
# example pricer, built here as a user's own crate. The Python package needs no Kafka client either.
set -euo pipefail

refuse() {
    local names=$1 crates
    shift
    crates=$(cargo tree --locked --edges normal,build --prefix none "$@")
    if grep -E "^($names) " <<<"$crates"; then
        echo "These must not be among the dependencies with $*." >&2
        exit 1
    fi
}
refuse 'rdkafka|tokio|clap|cc' --no-default-features
refuse 'rdkafka|openssl-sys|tokio|hyper|metrics' --package rectivol-python
refuse 'pyo3' --package rectivol

built=$(cargo metadata --locked --no-deps --format-version 1 | jq -r .target_directory)
pricer=$(mktemp -d)
mkdir "$pricer/src"
cp examples/pricer.rs "$pricer/src/main.rs"
cp Cargo.lock "$pricer"
cat >"$pricer/Cargo.toml" <<END
package = { name = "pricer", edition = "2024" }
dependencies.rectivol = { path = "$PWD", default-features = false }
# As in the checkout, so that what clippy has checked is reused.
profile.dev = { opt-level = 1, lto = "off", package."*".debug = false }
END
cargo check --quiet --manifest-path "$pricer/Cargo.toml" --target-dir "$built"
