#!/usr/bin/env bash
# The outside judge of the next day, held near the figures in docs/next-day.md.
set -euo pipefail

pytest -q -s -p no:cacheprovider .ci/checks/test_next_day.py
