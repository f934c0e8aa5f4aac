apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rectivol
spec:
  maxUnavailable: 1
  # While Kafka is down no pod is ready, and that must not hold up a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: rectivol
