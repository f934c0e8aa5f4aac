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
            - {name: RECTIVOL_KAFKA_SECURITY_PROTOCOL, value: sasl_ssl}
            - {name: RECTIVOL_KAFKA_SASL_MECHANISM, value: SCRAM-SHA-512}
            - {name: RECTIVOL_KAFKA_SASL_USERNAME_FILE, value: /etc/rectivol-kafka/username}
            - {name: RECTIVOL_KAFKA_SASL_PASSWORD_FILE, value: /etc/rectivol-kafka/password}
            - {name: RECTIVOL_KAFKA_SSL_CA_LOCATION, value: /etc/rectivol-kafka/ca.crt}
          volumeMounts:
            - name: kafka
              mountPath: /etc/rectivol-kafka
              readOnly: true
      volumes:
        - name: kafka
          secret:
            secretName: rectivol-kafka
            defaultMode: 0440
