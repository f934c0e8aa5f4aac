#!/usr/bin/env bash
# Real chains through the consumer: `demo` against `fit`, and an outside client against noida-db.
set -euo pipefail

pytest -q -p no:cacheprovider .ci/checks/test_stream.py
