#!/usr/bin/env bash
# The image, the manifests, the alerts and the dashboard, as far as they can be tried without a cluster.
set -euo pipefail

hadolint deploy/Dockerfile
promtool check config deploy/prometheus/prometheus.yml
promtool test rules deploy/prometheus/alerts.test.yml

operator=deploy/kubernetes/components/prometheus-operator
$operator/make-rules.sh | diff -u $operator/rules.yaml - || {
    echo "The alerts have changed. Run: $operator/make-rules.sh > $operator/rules.yaml" >&2
    exit 1
}

# It has no schemas for the operators' own kinds, and passes over them.
for folder in base example; do
    kubectl kustomize deploy/kubernetes/$folder >"$TMPDIR/$folder.yaml"
    kubernetes-validate --strict --no-warn "$TMPDIR/$folder.yaml"
done

pytest -q --tb=short -p no:cacheprovider .ci/checks/test_deploy.py
