"""Brokers on loopback, `rectivol run` processes, and a client that shares no code with rectivol."""

import csv
import gzip
import json
import os
import socket
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

Record = dict[str, Any]

QUOTES = "option-quotes"
OUTPUTS = [f"rectivol.{what}.{encoding}" for what in ("surfaces", "flags") for encoding in ("protobuf", "arrow")]
DEAD_LETTERS = "rectivol.dead-letters"
STATE = "rectivol.state"
NUMBERS = {"strike", "bid", "ask", "price", "underlying_price", "rate"}
QUIET_CLIENT = {"log_level": 0, "reconnect.backoff.max.ms": 500}


def shared(name: str) -> Path:
    return Path(os.environ["SHARED"]) / "data" / name


def read_quotes(path: Path) -> list[Record]:
    with gzip.open(path, "rt") as file:
        rows = csv.DictReader(file)
        return [{key: float(text) if key in NUMBERS else text for key, text in row.items() if text} for row in rows]


def read_chains(path: Path) -> dict[tuple[str, str], list[Record]]:
    """The quotes of each date and underlying, in that order."""
    chains: dict[tuple[str, str], list[Record]] = {}
    for quote in read_quotes(path):
        chains.setdefault((quote["quote_date"], quote["underlying"]), []).append(quote)
    return dict(sorted(chains.items()))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def wait_for(what: str, is_done: Callable[[], object], seconds: float = 90) -> None:
    deadline = time.monotonic() + seconds
    while not is_done():
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.02)


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Noida:
    """noida-db, which keeps its log on disk and so can be restarted."""

    properties = ["partition.assignment.strategy=range", "topic.metadata.refresh.interval.ms=1000"]

    def __init__(self, folder: Path) -> None:
        self.port, self.folder = free_port(), folder
        self.address = f"127.0.0.1:{self.port}"
        self.start()

    def start(self) -> None:
        # The `noida-db` on PATH is a wrapper, which leaves the broker running when it is ended.
        binary = Path(str(files("noida_db") / "noida-db"))
        binary.chmod(0o755)
        command = [str(binary), *f"start --only kafka --host 127.0.0.1 --kafka-port {self.port} --data-dir".split()]
        self.process = subprocess.Popen([*command, self.folder], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_for("noida-db to listen", lambda: is_listening(self.port))

    def close(self) -> None:
        self.process.terminate()
        self.process.wait(30)
        assert not is_listening(self.port), "the broker is still up"


class Mock:
    """librdkafka's mock cluster, which lives as long as the client that hosts it."""

    # A killed member is missed after its session, which must outlast the 3 s of a first rebalance.
    properties = ["session.timeout.ms=3500", "heartbeat.interval.ms=200"]

    def __init__(self) -> None:
        self.host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        for topic in [QUOTES, *OUTPUTS, DEAD_LETTERS, STATE]:
            broker = self.host.list_topics(topic, timeout=10).brokers[1]
        self.address = f"{broker.host}:{broker.port}"

    def close(self) -> None:
        del self.host


class Replica:
    def __init__(self, broker: Noida | Mock, log: Path) -> None:
        self.metrics = f"127.0.0.1:{free_port()}"
        command = [os.environ["RECTIVOL"], "run", "--brokers", broker.address, "--metrics", self.metrics]
        # The days are long past, so a pause of the feed in mid-chain must not let the clock close it.
        command += ["--set", "closing.quiet=1h", "--set", "topics.partitions=4"]
        with log.open("a") as file:
            self.process = subprocess.Popen(command + [f"-X{pair}" for pair in broker.properties], stderr=file)

    def get(self, path: str) -> str:
        """The page, or nothing if the replica does not give it."""
        assert self.process.poll() is None, f"a replica ended by itself, with code {self.process.returncode}"
        try:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"http://{self.metrics}{path}", timeout=10) as answer:
                return str(answer.read().decode())
        except OSError:
            return ""

    def metric(self, series: str) -> float | None:
        values = (line.split()[-1] for line in self.get("/metrics").splitlines() if line.startswith(f"{series} "))
        return next(map(float, values), None)

    def stop(self) -> None:
        self.process.terminate()
        assert self.process.wait(30) == 0, "SIGTERM did not end it cleanly within a pod's grace period"

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


class Client:
    """Produces JSON, and keeps every message of the output topics."""

    def __init__(self, address: str) -> None:
        common = {"bootstrap.servers": address, **QUIET_CLIENT}
        self.producer = Producer({**common, "partitioner": "murmur2_random", "compression.type": "gzip"})
        self.consumer = Consumer({**common, "group.id": "check", "enable.auto.commit": False, "fetch.wait.max.ms": 20})
        self.messages: dict[str, list[Any]] = {topic: [] for topic in [*OUTPUTS, DEAD_LETTERS]}
        topics = self.consumer.list_topics(timeout=10).topics
        self.consumer.assign(
            [TopicPartition(name, p, OFFSET_BEGINNING) for name in self.messages for p in topics[name].partitions]
        )

    def send(self, messages: Iterable[tuple[str, Record | list[Record] | str]]) -> None:
        errors = []
        for key, value in messages:
            self.producer.produce(QUOTES, json.dumps(value), key, on_delivery=lambda error, _: errors.append(error))
        assert self.producer.flush(60) == 0 and not any(errors), [error for error in errors if error]

    def receive(self) -> dict[str, list[Any]]:
        for message in self.consumer.consume(10_000, 0.01):
            if not message.error():
                self.messages[str(message.topic())].append(message)
        return self.messages

    def close(self) -> None:
        self.consumer.close()
