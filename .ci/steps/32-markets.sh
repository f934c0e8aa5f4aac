#!/usr/bin/env bash
# Simulated chains with known answers, Deribit against its own marks, and India's settlement files against their futures.
set -euo pipefail
pytest -q -s -p no:cacheprovider .ci/checks/test_markets.py
