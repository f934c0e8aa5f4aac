# SCRAM over TLS. It needs a Secret, which is mounted as files and never put in the environment:
#   kubectl create secret generic rectivol-kafka --from-file=username --from-file=password --from-file=ca.crt
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: deployment.yaml
