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
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: rectivol.surfaces.latest
spec:
  config:
    cleanup.policy: compact
    # The cleaner spares the last segment. Ending them often leaves a morning's reader few records to pass over.
    segment.ms: 600000
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: rectivol.surfaces.live
spec:
  config:
    # Written only if live_interval is set.
    cleanup.policy: compact
    segment.ms: 600000
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: rectivol.checkpoints
spec:
  config:
    # A day. A lost checkpoint only means that more input is read again.
    retention.ms: 86400000
    segment.ms: 14400000
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: rectivol.regrouped
spec:
  config:
    # Written only if regroup is set. Open chains are then read again from here, so it keeps as much as the input.
    retention.ms: 604800000
