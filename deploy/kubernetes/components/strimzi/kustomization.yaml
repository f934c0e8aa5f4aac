# The topics, for a Strimzi cluster called kafka whose topic operator watches this namespace.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - topics.yaml
patches:
  - target: {kind: KafkaTopic}
    patch: |
      - op: add
        path: /metadata/labels
        value: {strimzi.io/cluster: kafka}
      - {op: add, path: /spec/partitions, value: 12}
      - {op: add, path: /spec/replicas, value: 3}
      - {op: add, path: /spec/config/min.insync.replicas, value: 2}
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: rectivol
      spec:
        template:
          spec:
            containers:
              - name: rectivol
                env:
                  - {name: RECTIVOL_SET, value: topics.create=false}
