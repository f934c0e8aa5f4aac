#!/usr/bin/env bash
# Real chains through the consumer and the broker that `demo` has in its process, against `fit`.
set -euo pipefail

PYTHONPATH=.ci/rigs pytest -q -p no:cacheprovider --numprocesses 2 .ci/checks/test_stream.py
