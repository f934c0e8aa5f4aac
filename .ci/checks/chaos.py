"""Runs real chains through real replicas while they are killed, join and leave, and the broker restarts.

Every output must appear, and every message must equal, byte for byte, one of an undisturbed run.
RECTIVOL names the binary, and SHARED the folder of real quotes.
"""

import argparse
import random
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from kafka_rig import DEAD_LETTERS, OUTPUTS, Client, Mock, Noida, Record, Replica, read_chains, shared, wait_for

Message = tuple[str, Record | list[Record]]
Outputs = set[tuple[str, bytes]]


def feed(rng: random.Random) -> tuple[list[Message], int]:
    """Six days of sixteen names, interleaved, and the number of chains. Some days have no marker."""
    chains = read_chains(shared("chains/us-liquid-2025.csv.gz")) | read_chains(shared("chains/us-thin-2025.csv.gz"))
    dates, messages = sorted({date for date, _ in chains}), []
    for date in dates:
        queues = []
        for name, quotes in ((name, quotes) for (day, name), quotes in chains.items() if day == date):
            queue: list[Message] = [(name, quotes[start : start + 100]) for start in range(0, len(quotes), 100)]
            if date == dates[-1] or rng.random() < 0.7:
                queue.append((name, {"underlying": name, "end_of_day": date}))
            queues.append(queue)
        while queues := [queue for queue in queues if queue]:
            messages.append(rng.choice(queues).pop(0))
    return messages, len(chains)


class Run:
    def __init__(self, broker: Mock | Noida, log: Path) -> None:
        self.broker, self.log = broker, log
        self.replicas: list[Replica] = []

    def join(self) -> None:
        self.replicas.append(Replica(self.broker, self.log))

    def wait_until_at_work(self) -> None:
        def owned() -> float:
            self.client.receive()
            return sum(r.metric("rectivol_assigned_partitions") or 0 for r in self.replicas if r.get("/readyz"))

        wait_for("every partition to have an owner", lambda: owned() == 4)

    def connect(self) -> None:
        self.join()
        wait_for("the first replica", lambda: self.replicas[0].get("/readyz"))
        self.client = Client(self.broker.address)

    def outputs(self) -> Outputs:
        return {(topic, message.value()) for topic, found in self.client.receive().items() for message in found}

    def count(self) -> int:
        return sum(map(len, self.client.receive().values()))

    def wait_for_news(self, seconds: float) -> None:
        before, deadline = self.count(), time.monotonic() + seconds
        while self.count() == before and time.monotonic() < deadline:
            pass

    def check(self, name: str, expected: Outputs) -> None:
        wait_for("every output", lambda: self.outputs() >= expected)
        while self.replicas:
            self.replicas.pop().stop()
        time.sleep(0.5)
        assert self.outputs() == expected, "some message differs from the undisturbed run's"
        print(f"{name}: all {len(expected)} outputs, and {self.count() - len(expected)} identical repeats")


@contextmanager
def running(broker: Mock | Noida, log: Path) -> Iterator[Run]:
    run = Run(broker, log)
    try:
        run.connect()
        with closing(run.client):
            yield run
    except AssertionError:
        print(*log.read_text().splitlines()[-80:], sep="\n")
        raise
    finally:
        for replica in run.replicas:
            replica.kill()
        broker.close()


def undisturbed(messages: list[Message], chains: int, folder: Path) -> Outputs:
    with running(Noida(folder / "undisturbed"), folder / "undisturbed.log") as run:
        run.client.send(messages)
        wait_for("every chain", lambda: all(len(run.client.receive()[topic]) == chains for topic in OUTPUTS))
        assert not run.client.messages[DEAD_LETTERS]
        return run.outputs()


def slices(messages: list[Message], count: int) -> list[list[Message]]:
    return [messages[len(messages) * n // count : len(messages) * (n + 1) // count] for n in range(count)]


def with_kills(messages: list[Message], expected: Outputs, kills: int, rng: random.Random, folder: Path) -> None:
    with running(Mock(), folder / "kills.log") as run:
        for number, part in enumerate(slices(messages, kills)):
            run.wait_until_at_work()
            run.client.send(part)
            # Strike as the first output appears, when others are half published and no state is saved.
            run.wait_for_news(0.5)
            run.replicas.pop(rng.randrange(len(run.replicas))).kill()
            if number % 3 == 2 and run.replicas:
                run.replicas.pop(0).stop()
            for _ in range(1 + (number + 1) % 3 - len(run.replicas)):
                run.join()
            if not run.replicas:
                run.join()
        run.check(f"{kills} SIGKILLs, with replicas joining and leaving", expected)


def with_restarts(messages: list[Message], expected: Outputs, restarts: int, folder: Path) -> None:
    broker = Noida(folder / "restarts")
    with running(broker, folder / "restarts.log") as run:
        first, *rest = slices(messages, restarts + 1)
        run.client.send(first)
        for part in rest:
            run.wait_for_news(10)
            broker.close()
            time.sleep(1)
            broker.start()
            run.client.send(part)
        run.check(f"{restarts} broker restarts", expected)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--restarts", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng = random.Random(arguments.seed)
    messages, chains = feed(rng)
    with tempfile.TemporaryDirectory() as name:
        expected = undisturbed(messages, chains, Path(name))
        with_kills(messages, expected, arguments.kills, rng, Path(name))
        with_restarts(messages, expected, arguments.restarts, Path(name))


if __name__ == "__main__":
    main()
