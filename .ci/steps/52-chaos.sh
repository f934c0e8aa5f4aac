#!/usr/bin/env bash
# The short form of the chaos check, on three Apache Kafka brokers. With no arguments it kills far more.
set -euo pipefail

PYTHONPATH=.ci/rigs python .ci/checks/chaos.py --kills 4 --leaders 2
