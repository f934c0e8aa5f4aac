# Every component at once. Copy this folder, set the image and the brokers, and drop what you do not run.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: rectivol
resources:
  - ../base
components:
  - ../components/prometheus-operator
  - ../components/keda
  - ../components/strimzi
  - ../components/sasl-tls
  - ../../grafana
images:
  - name: rectivol
    newName: registry.example.com/rectivol
    newTag: 0.1.0
configMapGenerator:
  - name: rectivol
    behavior: replace
    files:
      - rectivol.toml
# So that it scales on its own backlog, and not on that of every deployment that Prometheus sees.
replacements:
  - source: {kind: Deployment, name: rectivol, fieldPath: metadata.namespace}
    targets:
      - select: {kind: ScaledObject}
        fieldPaths: [spec.triggers.0.metadata.query]
        options: {delimiter: '"', index: 1}
