# The dashboard as a ConfigMap, labelled for the sidecar of Grafana's Helm chart.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: rectivol-dashboard
    files:
      - rectivol.json=dashboard.json
    options:
      disableNameSuffixHash: true
      labels:
        grafana_dashboard: "1"
