apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: rectivol
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: rectivol
  endpoints:
    - port: metrics
      interval: 30s
