apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: option-quotes
spec:
  config:
    # A week. An open chain is read again after a restart, so this must outlast any holiday and outage.
    retention.ms: 604800000
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: rectivol.surfaces.protobuf
spec:
  config:
    retention.ms: 2592000000
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: rectivol.surfaces.arrow
spec:
  config:
    retention.ms: 2592000000
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: rectivol.flags.protobuf
spec:
  config:
    retention.ms: 2592000000
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: rectivol.flags.arrow
spec:
  config:
    retention.ms: 2592000000
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: rectivol.dead-letters
spec:
  config:
    retention.ms: 1209600000
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: rectivol.state
spec:
  config:
    cleanup.policy: compact
    max.message.bytes: 16777216
