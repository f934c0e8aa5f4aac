#!/usr/bin/env bash
# The image, the manifests, the alerts and the dashboard, as far as they can be tried without a cluster.
set -euo pipefail

hadolint deploy/Dockerfile
promtool check config deploy/prometheus/prometheus.yml
promtool test rules deploy/prometheus/alerts.test.yml

is_made_by() {
    "$2" | diff -u "$1" - || { echo "$1 is out of date. Run: $2 > $1" >&2; exit 1; }
}
is_made_by deploy/kubernetes/components/prometheus-operator/{rules.yaml,make-rules.sh}
is_made_by deploy/grafana/{dashboard.json,make_dashboard.py}

# It has no schemas for the operators' own kinds, and passes over them.
for folder in base example; do
    kubectl kustomize deploy/kubernetes/$folder >"$TMPDIR/$folder.yaml"
    kubernetes-validate --strict --no-warn "$TMPDIR/$folder.yaml"
done

PYTHONPATH=.ci/rigs pytest -q --tb=short -p no:cacheprovider .ci/checks/test_deploy.py
