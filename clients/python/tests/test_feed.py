"""The feed reader, on librdkafka's mock cluster."""

from collections.abc import Iterator

import confluent_kafka
import pytest
from samples import message, stored

import rectivol

TOPIC = "rectivol.surfaces.latest"


class Broker:
    def __init__(self) -> None:
        self.producer = confluent_kafka.Producer({"test.mock.num.brokers": 1, "log_level": 3})
        [broker] = self.producer.list_topics(TOPIC, timeout=30).brokers.values()
        self.address = f"{broker.host}:{broker.port}"

    def send(self, key: str, value: bytes | None) -> None:
        self.producer.produce(TOPIC, value, key, partition=0)
        assert self.producer.flush(30) == 0


@pytest.fixture
def broker() -> Iterator[Broker]:
    yield Broker()


def test_a_feed_starts_caught_up_and_follows(broker: Broker) -> None:
    for value in (message("carried"), message("index"), b"\xff"):
        broker.send("SPX", value)
    with rectivol.Feed(broker.address) as feed:
        assert dict(feed) == {"SPX": stored("carried")} and feed.unreadable == 1
        broker.send("SPX", None)
        broker.send("DELTA", message("dividends"))
        assert feed.wait_for("DELTA", 30) == stored("dividends") and "SPX" not in feed
        with pytest.raises(TimeoutError, match="NONE"):
            feed.wait_for("NONE", 0.01)


def test_an_empty_topic_is_an_empty_feed(broker: Broker) -> None:
    with rectivol.Feed(broker.address) as feed:
        assert len(feed) == 0


def test_a_topic_that_is_not_read_in_time_is_an_error(broker: Broker) -> None:
    with pytest.raises(TimeoutError, match=TOPIC):
        rectivol.Feed(broker.address, timeout=0)
