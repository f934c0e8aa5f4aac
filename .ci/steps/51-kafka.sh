#!/usr/bin/env bash
# The service on Apache Kafka. The checks mostly wait, so several share the one broker at a time.
set -euo pipefail

RECTIVOL_RELEASED=$(.ci/rigs/released.sh)
export RECTIVOL_RELEASED PYTHONPATH=.ci/rigs
.ci/rigs/apache_kafka.py --secure -- \
    pytest -q --tb=short -p no:cacheprovider --numprocesses 4 --dist worksteal .ci/checks/kafka "$@"
