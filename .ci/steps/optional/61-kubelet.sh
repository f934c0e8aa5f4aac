#!/usr/bin/env bash
# The base manifests on a real kubelet. It needs root, micromamba and control groups of version 1.
set -euo pipefail

image=$(awk '$1 == "image:" {print $2}' deploy/kubernetes/base/deployment.yaml)
.ci/rigs/apache_kafka.py
PYTHONPATH=.ci/rigs .ci/rigs/one_node.sh "$image" "$RECTIVOL" python .ci/checks/kubelet.py
