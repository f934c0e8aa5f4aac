#!/usr/bin/env bash
# The short form of the chaos check. With no arguments it makes 20 kills and 3 broker restarts.
set -euo pipefail

python .ci/checks/chaos.py --kills 5 --restarts 1
