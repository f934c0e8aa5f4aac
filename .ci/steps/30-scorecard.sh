#!/usr/bin/env bash
# The outside judge on real chains, held near the figures in docs/method.md; then the feed outage.
set -euo pipefail

python "$SHARED/tools/scorecard.py" "$RECTIVOL" "$SHARED"/data/chains/*.csv.gz --json >"$TMPDIR/scorecard.json"
SCORECARD=$TMPDIR/scorecard.json pytest -q -s -p no:cacheprovider .ci/checks/test_scorecard.py
