#!/usr/bin/env bash
# Every real vendor file fits as it is, to a sane volatility.
set -euo pipefail
python .ci/checks/vendor_files.py
