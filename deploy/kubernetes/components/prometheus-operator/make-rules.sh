#!/bin/sh
# Prints rules.yaml: the alerts of deploy/prometheus, as the operator wants them.
cat <<'HEAD'
# Made by make-rules.sh from deploy/prometheus/alerts.yml. Change that file, not this one.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: rectivol
spec:
HEAD
sed 's/^./  &/' "$(dirname "$0")/../../../prometheus/alerts.yml"
