#!/usr/bin/env bash
# `fresh` means right: on real chains with nothing but quotes, and through faults of a whole feed.
set -euo pipefail

pytest -q -rP --numprocesses 2 -p no:cacheprovider .ci/checks/test_fresh.py
