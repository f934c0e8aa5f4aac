#!/usr/bin/env bash
# The .proto files follow buf's standard rules, and every part of them has a comment.
set -euo pipefail

buf lint proto
buf format --diff --exit-code proto
