# Scraping and alerts. Add the label that your Prometheus selects these by, if it needs one.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - service-monitor.yaml
  - rules.yaml
