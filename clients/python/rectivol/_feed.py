"""The newest surface of each underlying, kept up to date from Kafka."""

from __future__ import annotations

import atexit
import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

from ._surface import Surface

LATEST = "rectivol.surfaces.latest"
# Seconds: the longest wait for a message, and so for `close`; and between looks for added partitions.
POLL = 0.2
DISCOVERY = 30.0

log = logging.getLogger("rectivol")


class Newest(Mapping[str, Surface]):
    """The newest of the surfaces offered, by underlying. One thread may offer while others read."""

    def __init__(self) -> None:
        self._held: dict[str, Surface] = {}

    def offer(self, surface: Surface) -> bool:
        """Keeps the surface unless a newer one is held, and says whether anything changed."""
        held = self._held.get(surface.underlying)
        is_new = held is None or (_rank(surface) >= _rank(held) and surface != held)
        if is_new:
            self._held[surface.underlying] = surface
        return is_new

    def __getitem__(self, underlying: str) -> Surface:
        return self._held[underlying]

    def __iter__(self) -> Iterator[str]:
        return iter(self._held.copy())

    def __len__(self) -> int:
        return len(self._held)


def _rank(surface: Surface) -> tuple:
    """A day's close stands over its intraday surfaces, and any surface of quotes over one carried for want of them."""
    is_close = not surface.intraday
    return surface.quote_date, is_close, is_close or surface.as_of, surface.revision, surface.cause != "no_quotes"


class Feed(Newest):
    """Reads a topic of surfaces from its start, and goes on in the background. It needs the `kafka` extra.

    The constructor returns once it has read all that the topic held, or raises TimeoutError after `timeout` seconds.
    `config` holds further librdkafka properties. It joins no group and commits nothing.

    A message that cannot be read is logged, and counted in `unreadable`; the surface before it stays. So do all
    surfaces while the brokers are away: check each one's `valid_for` and `status`.
    """

    def __init__(
        self, brokers: str, topic: str = LATEST, *, config: Mapping[str, Any] | None = None, timeout: float = 30.0
    ) -> None:
        import confluent_kafka

        super().__init__()
        self.unreadable = 0
        self._kafka, self._topic = confluent_kafka, topic
        self._stop, self._changed = threading.Event(), threading.Condition()
        self._partitions: set[int] = set()
        self._behind: set[int] = set()
        self._problem = "no broker has answered"
        self._failure: Exception | None = None
        # librdkafka wants a group's name even of a consumer that never joins it.
        defaults = {"bootstrap.servers": brokers, "group.id": "rectivol-reader", "logger": log}
        needed = {"enable.auto.commit": False, "enable.partition.eof": True, "auto.offset.reset": "earliest"}
        self._consumer = confluent_kafka.Consumer({**defaults, **(config or {}), **needed})
        self._thread = threading.Thread(target=self._run, name="rectivol-feed", daemon=True)
        self._thread.start()
        # The thread must leave librdkafka before the interpreter is torn down.
        atexit.register(self.close)
        try:
            if not self._wait(lambda: self._partitions and not self._behind, timeout):
                raise TimeoutError(f"{topic} at {brokers} was not read in {timeout:g} s: {self._problem}")
        except BaseException:
            self.close()
            raise

    def wait_for(self, underlying: str, timeout: float | None = None) -> Surface:
        """An underlying's surface, as soon as there is one."""
        if not self._wait(lambda: underlying in self._held, timeout):
            raise TimeoutError(f"no surface of {underlying} came in {timeout:g} s")
        return self[underlying]

    def close(self) -> None:
        """Stops reading. The surfaces stay."""
        self._stop.set()
        self._thread.join()
        atexit.unregister(self.close)

    def __getitem__(self, underlying: str) -> Surface:
        self._check()
        return super().__getitem__(underlying)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check(self) -> None:
        if self._failure:
            raise ConnectionError(f"the reading of {self._topic} has stopped: {self._failure}") from self._failure

    def _wait(self, condition: Callable[[], object], timeout: float | None) -> bool:
        with self._changed:
            is_met = self._changed.wait_for(lambda: self._failure or condition(), timeout)
        self._check()
        return bool(is_met)

    def _run(self) -> None:
        discovered = time.monotonic()
        try:
            while not self._stop.is_set():
                if not self._partitions or time.monotonic() > discovered + DISCOVERY:
                    self._discover()
                    discovered = time.monotonic()
                message = self._consumer.poll(POLL)
                with self._changed:
                    if message is not None:
                        self._take(message)
                    self._changed.notify_all()
        except Exception as failure:
            with self._changed:
                self._failure = failure
                self._changed.notify_all()
        finally:
            self._consumer.close()

    def _discover(self) -> None:
        try:
            topic = self._consumer.list_topics(self._topic, timeout=2).topics[self._topic]
        except self._kafka.KafkaException as error:
            self._problem = error.args[0].str()
            return
        self._problem = topic.error.str() if topic.error else "it is still being read"
        added = set(topic.partitions) - self._partitions
        if added:
            start = self._kafka.OFFSET_BEGINNING
            self._consumer.incremental_assign([self._kafka.TopicPartition(self._topic, each, start) for each in added])
            with self._changed:
                self._behind |= added
                self._partitions |= added

    def _take(self, message: Any) -> None:
        error = message.error()
        if error and error.code() == self._kafka.KafkaError._PARTITION_EOF:
            self._behind.discard(message.partition())
        elif error and error.fatal():
            raise self._kafka.KafkaException(error)
        elif error:
            self._problem = error.str()
            log.warning("%s: %s", self._topic, self._problem)
        elif message.value() is None:
            self._held.pop((message.key() or b"").decode(errors="replace"), None)
        else:
            try:
                self.offer(Surface.decode(message.value()))
            except ValueError as fault:
                self.unreadable += 1
                log.warning("%s [%d] at offset %d: %s", self._topic, message.partition(), message.offset(), fault)
