apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: rectivol
spec:
  scaleTargetRef:
    name: rectivol
  # Never zero: chains also close by the clock. More than the input's partitions would be idle.
  minReplicaCount: 2
  maxReplicaCount: 12
  advanced:
    horizontalPodAutoscalerConfig:
      # A partition that moves is read again from its oldest open chain, so change slowly.
      behavior:
        scaleUp:
          stabilizationWindowSeconds: 600
          policies:
            - {type: Pods, value: 2, periodSeconds: 900}
        scaleDown:
          stabilizationWindowSeconds: 3600
          policies:
            - {type: Pods, value: 1, periodSeconds: 1800}
  triggers:
    # Not KEDA's Kafka trigger: that reads the committed lag, which is a whole day by design.
    - type: prometheus
      metadata:
        serverAddress: http://prometheus-operated.monitoring.svc:9090
        # The example overlay writes its own namespace between the quotation marks.
        query: sum(max by (partition) (rectivol_backlog_messages{namespace="rectivol"}))
        threshold: "1000000"
