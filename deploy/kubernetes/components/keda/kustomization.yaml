# Adds replicas while a tick feed outruns them. An end-of-day feed does not need it.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - scaled-object.yaml
patches:
  - target: {kind: Deployment, name: rectivol}
    patch: |
      - op: remove
        path: /spec/replicas
