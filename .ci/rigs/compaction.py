"""Has Kafka's own log cleaner compact a topic now."""

from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource
from deployment import Deployment
from replica import PATIENCE, wait_for

EAGER = {"segment.ms": "500", "min.cleanable.dirty.ratio": "0", "min.compaction.lag.ms": "0"}
# The cleaner spares a log's last segment, and only a write ends one. A tombstone under this key does no more.
ROLL = b"roll"


def compact(deployment: Deployment, topic: str) -> int:
    """Returns, once each key has one record left, how many records have gone."""
    name, producer = deployment.topics[topic], deployment.producer()
    entries = [ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET) for key, value in EAGER.items()]

    def keys() -> list[tuple[int, bytes]]:
        return [(message.partition(), message.key()) for message in deployment.stored(topic) if message.key() != ROLL]

    def is_compact() -> bool:
        for partition in {partition for partition, _ in before}:
            producer.produce(name, None, ROLL, partition=partition)
        producer.flush(PATIENCE)
        return len(keys()) == len(set(before))

    before = keys()
    resource = ConfigResource("topic", name, incremental_configs=entries)
    deployment.admin.incremental_alter_configs([resource])[resource].result(PATIENCE)
    wait_for(f"{topic} to be compacted", is_compact)
    return len(before) - len(set(before))
