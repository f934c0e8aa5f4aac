#!/usr/bin/env bash
# With default-features = false the library compiles, and needs neither Kafka nor a C compiler.
set -euo pipefail
crates=$(cargo tree --locked --no-default-features --edges normal,build --prefix none)
if grep -E '^(rdkafka|tokio|clap|cc) ' <<<"$crates"; then
    echo "The pricer's library must not depend on these." >&2
    exit 1
fi
cargo check --locked --no-default-features --lib
