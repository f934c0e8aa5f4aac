apiVersion: v1
kind: Service
metadata:
  name: rectivol
spec:
  # Each replica has metrics of its own, which matter most when it is not ready.
  clusterIP: None
  publishNotReadyAddresses: true
  ports:
    - name: metrics
      port: 9464
      targetPort: metrics
