"""A deployment of rectivol on a cluster that others share, and a client that has no code in common with it.

Each has a group and topics of its own. The topics are those of docs/settings.md, set up as the Strimzi manifests say.
"""

import json
import os
import shutil
import subprocess
import tempfile
import tomllib
import uuid
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import pyarrow as pa
import yaml
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from real_quotes import Day, Message, date_of, whole
from replica import PATIENCE, Replica, wait_for

ROOT = Path(__file__).parents[2]
OUTPUTS = ["surfaces_protobuf", "surfaces_arrow", "flags_protobuf", "flags_arrow"]
RELEASED_TOPICS = ["quotes", *OUTPUTS, "dead_letters", "state"]
QUIET_CLIENT = {"log_level": 0, "reconnect.backoff.max.ms": 500, "topic.metadata.refresh.interval.ms": 1000}

Outputs = set[tuple[str, bytes]]


def default_topics() -> dict[str, str]:
    """Each topic's setting, and its name by default."""
    example = (ROOT / "docs/settings.md").read_text().split("```toml")[1].split("```")[0]
    return {key: name for key, name in tomllib.loads(example)["topics"].items() if isinstance(name, str)}


def topic_configs() -> dict[str, dict[str, str]]:
    """The properties of each topic, by its default name."""
    topics = yaml.safe_load_all((ROOT / "deploy/kubernetes/components/strimzi/topics.yaml").read_text())
    return {each["metadata"]["name"]: {k: str(v) for k, v in each["spec"]["config"].items()} for each in topics}


class Surface(NamedTuple):
    quote_date: str
    underlying: str
    revision: int
    status: str
    cause: str
    warm_start: bool

    @classmethod
    def from_arrow(cls, payload: bytes) -> Self:
        [row] = pa.ipc.open_stream(payload).read_all().select(cls._fields).slice(0, 1).to_pylist()
        return cls(**row | {"quote_date": str(row["quote_date"]), "cause": row["cause"] or ""})


class Deployment:
    def __init__(self, brokers: str | None = None, partitions: int = 4, prefixed: bool = True) -> None:
        self.brokers, self.partitions = brokers or os.environ["KAFKA"], partitions
        self.group = f"check-{uuid.uuid4().hex[:8]}"
        self.topics = {key: f"{self.group}.{name}" if prefixed else name for key, name in default_topics().items()}
        # The days are long past, so a pause of the feed in mid-chain must not let the clock close it.
        self.settings = {"closing.quiet": "1h", "topics.partitions": str(partitions), "timeouts.connect": "2m"}
        self.folder = Path(tempfile.mkdtemp(prefix=f"{self.group}-"))
        self.replicas: list[Replica] = []
        self.admin = AdminClient({"bootstrap.servers": self.brokers, **QUIET_CLIENT})
        self._producer, self._consumer = self.producer(), self._reader()
        self._received: dict[str, list[Any]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        for replica in self.replicas:
            replica.kill()
            if failure:
                lines = [line for line in replica.log_file.read_text().splitlines() if '"published"' not in line]
                print(f"--- {replica.log_file}", *lines[-20:], sep="\n")
        self._consumer.close()
        shutil.rmtree(self.folder)

    def arguments(self, topics: Iterable[str] | None = None) -> list[str]:
        """What points a command at this deployment. Topics that are not listed are left to their defaults."""
        named = {f"topics.{key}": self.topics[key] for key in topics or self.topics}
        return [
            f"-Xbootstrap.servers={self.brokers}",
            *(f"--set={key}={value}" for key, value in (named | self.settings).items()),
        ]

    def start(self, *flags: str) -> Replica:
        return self.launch([os.environ["RECTIVOL"], "run", *self.arguments(), *flags])

    def launch(self, command: Sequence[str | Path]) -> Replica:
        self.replicas.append(Replica([*command, f"--group={self.group}"], self.folder / f"{len(self.replicas)}.log"))
        return self.replicas[-1]

    def running(self) -> list[Replica]:
        return [replica for replica in self.replicas if replica.process.returncode is None]

    def wait_until_at_work(self) -> None:
        wait_for("every partition's owner", lambda: sum(map(Replica.partitions, self.running())) == self.partitions)

    def create_topics(self, keys: Iterable[str] | None = None) -> Self:
        names, configs, keys = default_topics(), topic_configs(), list(keys or self.topics)
        topics = [NewTopic(self.topics[key], self.partitions, config=configs[names[key]]) for key in keys]
        for answer in self.admin.create_topics(topics, request_timeout=PATIENCE).values():
            answer.result()
        wait_for("the topics", lambda: all(self._partitions(key) for key in keys))
        return self

    def producer(self, **properties: object) -> Producer:
        """A property's dots are written as underscores."""
        usual = {"partitioner": "murmur2_random", "compression.type": "lz4", "enable.idempotence": True}
        # With more, a first batch to a new leader can be lost, and yet be reported as delivered.
        usual["max.in.flight"] = 1
        more = {key.replace("_", "."): value for key, value in properties.items()}
        return Producer({"bootstrap.servers": self.brokers, **QUIET_CLIENT, **usual, **more})

    def send(self, messages: Iterable[Message], producer: Producer | None = None) -> None:
        self.send_bytes("quotes", ((key, json.dumps(value).encode()) for key, value in messages), producer)

    def send_bytes(
        self, topic: str, messages: Iterable[tuple[str, bytes | None]], producer: Producer | None = None
    ) -> None:
        producer, errors = self._producer if producer is None else producer, []
        for key, payload in messages:
            producer.produce(self.topics[topic], payload, key, on_delivery=lambda error, _: errors.append(error))
        assert producer.flush(PATIENCE) == 0 and not any(errors), [error for error in errors if error]

    def received(self, topic: str) -> list[Any]:
        """The messages of a topic that have arrived so far."""
        name = self.topics[topic]
        if name not in self._received and (partitions := self._partitions(topic)):
            self._consumer.incremental_assign(partitions)
            self._received[name] = []
        while messages := self._consumer.consume(10_000, 0):
            for message in (message for message in messages if not message.error()):
                self._received[str(message.topic())].append(message)
        return self._received.get(name, [])

    def stored(self, topic: str) -> list[Any]:
        """All that a topic holds now, as a new reader finds it."""
        wait_for(f"the topic {topic}", lambda: self._partitions(topic))
        reader, partitions = self._reader(), self._partitions(topic)
        messages, unfinished = [], {each.partition for each in partitions}

        def has_read_all() -> bool:
            for message in reader.consume(10_000, 0.05):
                if (error := message.error()) is None:
                    messages.append(message)
                elif error.code() == KafkaError._PARTITION_EOF:
                    unfinished.discard(message.partition())
            return not unfinished

        reader.assign(partitions)
        wait_for(f"the end of {topic}", has_read_all)
        reader.close()
        return messages

    def outputs(self, read: Callable[[str], list[Any]] | None = None) -> Outputs:
        """The different surfaces, flags and dead letters: those received, unless `read` is `stored`."""
        read = read or self.received
        return {(topic, message.value()) for topic in [*OUTPUTS, "dead_letters"] for message in read(topic)}

    def surfaces(self) -> list[Surface]:
        return sorted({Surface.from_arrow(message.value()) for message in self.received("surfaces_arrow")})

    def wait_for_day(self, day: Day) -> list[Surface]:
        def of_day() -> list[Surface]:
            for replica in self.running():
                replica.assert_running()
            return [surface for surface in self.surfaces() if surface.quote_date == date_of(day)]

        wait_for(f"the surfaces of {date_of(day)}", lambda: {each.underlying for each in of_day()} == set(day))
        return of_day()

    def has_checkpoint(self) -> bool:
        """Whether one has been written, and the state topic says where."""
        is_noted = any(message.key().startswith(b"clock/") for message in self.received("state"))
        return is_noted and bool(self.received("checkpoints"))

    def assert_publishes(self, expected: Outputs) -> None:
        """Waits for these outputs, stops the replicas, and finds that they have published nothing else."""

        def has_all() -> bool:
            found = self.outputs()
            assert not found - expected, self._describe(found - expected)
            for replica in self.running():
                replica.assert_running()
            return found == expected

        wait_for("every output", has_all)
        for replica in self.running():
            replica.stop()
        found = self.outputs(self.stored)
        assert found == expected, self._describe(found ^ expected)

    def assert_latest_is(self, day: Day) -> None:
        """The last record of each name in the topic of latest surfaces is its surface of this day."""
        latest = {message.key(): message.value() for message in self.stored("surfaces_latest") if message.value()}
        assert {key.decode() for key in latest} == set(day)
        assert set(latest.values()) <= {message.value() for message in self.stored("surfaces_protobuf")}
        tail = [os.environ["RECTIVOL"], "tail", "latest", *self.arguments()]
        printed = map(json.loads, subprocess.check_output(tail, timeout=PATIENCE).splitlines())
        assert {each["underlying"]: each["quote_date"] for each in printed} == dict.fromkeys(day, date_of(day))

    def _describe(self, outputs: Outputs) -> str:
        surfaces = sorted(Surface.from_arrow(payload) for topic, payload in outputs if topic == "surfaces_arrow")
        return f"{len(outputs)} outputs differ, in {sorted({topic for topic, _ in outputs})}: {surfaces[:6]}"

    def _reader(self) -> Consumer:
        reading = {"group.id": "check", "enable.auto.commit": False, "enable.partition.eof": True}
        return Consumer({"bootstrap.servers": self.brokers, **QUIET_CLIENT, **reading, "fetch.wait.max.ms": 100})

    def _partitions(self, topic: str) -> list[TopicPartition]:
        name = self.topics[topic]
        try:
            found = self.admin.list_topics(name, timeout=10).topics[name]
        except KafkaException:
            return []
        return [TopicPartition(name, partition, OFFSET_BEGINNING) for partition in found.partitions]


def undisturbed(days: Sequence[Day], brokers: str | None = None) -> Outputs:
    """What one replica publishes for these days, when nothing goes wrong."""
    with Deployment(brokers).create_topics() as deployment:
        deployment.send(whole(*days))
        replica = deployment.start()
        deployment.wait_for_day(days[-1])
        replica.stop()
        outputs = deployment.outputs(deployment.stored)
        assert len(outputs) == len(OUTPUTS) * sum(map(len, days))
        return outputs
