"""Runs real chains through real replicas on three brokers, while replicas and brokers are killed or frozen.

Every output must appear, and every message must equal, byte for byte, one of an undisturbed run. RECTIVOL names the
binary, SHARED the folder of real quotes, and PYTHONPATH must hold .ci/rigs.
"""

import argparse
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from apache_kafka import Cluster
from compaction import compact
from confluent_kafka import KafkaException
from deployment import Deployment, Outputs, undisturbed
from real_quotes import Day, Message, batches, markers, read_days, whole
from replica import PATIENCE, wait_for

# A killed member is missed after its session. Under the newer protocol the broker sets that.
PROTOCOLS = {
    "classic": ["-Xsession.timeout.ms=4000", "-Xheartbeat.interval.ms=300"],
    "consumer": ["-Xgroup.protocol=consumer"],
}


def interleaved(days: list[Day], rng: random.Random) -> list[Message]:
    """Each day's names are shuffled together. Some chains have no marker, and are closed by their next day."""
    messages = []
    for day in days:
        chains = [{name: quotes} for name, quotes in day.items()]
        queues = [whole(chain) if day is days[-1] or rng.random() < 0.7 else batches(chain) for chain in chains]
        while queues := [queue for queue in queues if queue]:
            messages.append(rng.choice(queues).pop(0))
    return messages


def slices(messages: list[Message], count: int) -> list[list[Message]]:
    return [messages[len(messages) * n // count : len(messages) * (n + 1) // count] for n in range(count)]


def send_until_news(deployment: Deployment, messages: list[Message]) -> None:
    """Returns as the first output appears, when others are half published and no state is saved."""
    before = len(deployment.received("surfaces_arrow"))
    deployment.send(messages)
    deadline = time.monotonic() + 2
    while len(deployment.received("surfaces_arrow")) == before and time.monotonic() < deadline:
        time.sleep(0.005)


def conclude(deployment: Deployment, days: list[Day], expected: Outputs, trial: str) -> None:
    deployment.assert_publishes(expected)
    deployment.assert_latest_is(days[-1])
    surfaces = deployment.stored("surfaces_protobuf")
    repeats = len(surfaces) - len({message.value() for message in surfaces})
    print(f"{trial}: all {len(expected)} outputs, with {repeats} surfaces repeated", flush=True)


def kill_replicas(brokers: str, days: list[Day], expected: Outputs, protocol: str, kills: int, seed: int) -> None:
    rng = random.Random(f"{seed} {protocol}")
    with Deployment(brokers).create_topics() as deployment:
        deployment.start(*PROTOCOLS[protocol])
        for number, part in enumerate(slices(interleaved(days, rng), kills)):
            deployment.wait_until_at_work()
            send_until_news(deployment, part)
            rng.choice(deployment.running()).kill()
            if number % 3 == 2 and deployment.running():
                deployment.running()[0].stop()
            while len(deployment.running()) < 1 + (number + 1) % 3:
                deployment.start(*PROTOCOLS[protocol])
        conclude(deployment, days, expected, f"{kills} killed replicas, under the {protocol} protocol")


def freeze_a_replica(brokers: str, days: list[Day], expected: Outputs) -> None:
    with Deployment(brokers).create_topics() as deployment:
        # So that a name's state keeps to two keys, and the older of two days' records can displace the newer.
        deployment.settings["closing.restatable_days"] = "1"
        # Its producer holds each message for seconds. So it is frozen with a day's state in hand, which it
        # sends as it wakes, before it can know that it has lost its partitions.
        frozen = deployment.start("-Xlinger.ms=2000", *PROTOCOLS["classic"])
        deployment.send(whole(*days[:3]))
        published = sum(map(len, days[:3]))
        wait_for("three days", lambda: frozen.metric("rectivol_close_to_publish_seconds_count") == published)
        time.sleep(0.2)
        frozen.process.send_signal(signal.SIGSTOP)

        heir = deployment.start(*PROTOCOLS["classic"])
        deployment.send(whole(*days[3:-1]) + batches(days[-1]))
        deployment.wait_for_day(days[-2])
        wait_for("the heir to save its state", lambda: heir.metric("rectivol_pending_chains") == 0)
        frozen.process.send_signal(signal.SIGCONT)
        wait_for("the woken replica to rejoin", lambda: 0 < frozen.partitions() < deployment.partitions)
        deployment.wait_until_at_work()
        frozen.stop()
        heir.stop()

        # Whatever the woken replica wrote last is now all that a new one can find.
        compact(deployment, "state")
        deployment.assert_latest_is(days[-2])
        deployment.start(*PROTOCOLS["classic"])
        deployment.send(markers(days[-1]))
        conclude(deployment, days, expected, "a replica frozen past its session")


def leaders(deployment: Deployment, in_sync: int) -> Counter[int]:
    """How many of its partitions each broker leads, or nothing until all have that many replicas in sync."""
    try:
        topics = deployment.admin.list_topics(timeout=10).topics
    except KafkaException:
        return Counter()
    partitions = [each for topic in topics.values() for each in topic.partitions.values()]
    if any(each.leader < 0 or len(each.isrs) != in_sync for each in partitions):
        return Counter()
    return Counter(each.leader for name in deployment.topics.values() for each in topics[name].partitions.values())


def kill_leaders(cluster: Cluster, days: list[Day], expected: Outputs, kills: int, seed: int) -> None:
    with Deployment(cluster.address()).create_topics() as deployment:
        for _ in range(2):
            deployment.start()
        deployment.wait_until_at_work()
        parts = slices(interleaved(days, random.Random(seed)), 2 * kills + 1)
        for _ in range(kills):
            wait_for("three replicas in sync", lambda: leaders(deployment, 3))
            [(busiest, _count)] = leaders(deployment, 3).most_common(1)
            send_until_news(deployment, parts.pop(0))
            cluster.kill(busiest)
            deployment.send(parts.pop(0))
            wait_for("new leaders", lambda: leaders(deployment, 2))
            cluster.start(busiest)
            cluster.wait_until_listening(PATIENCE)
        deployment.send(parts.pop())
        conclude(deployment, days, expected, f"{kills} killed leaders")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20, help="of replicas, under each protocol")
    parser.add_argument("--leaders", type=int, default=4, help="kills of the broker that leads the most partitions")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    days = read_days("us-liquid-2025", "us-thin-2025")
    with Cluster(3) as cluster, ThreadPoolExecutor() as pool:
        brokers = cluster.address()
        expected = undisturbed(days, brokers)
        trials = [pool.submit(freeze_a_replica, brokers, days, expected)]
        for protocol in PROTOCOLS:
            trials.append(
                pool.submit(kill_replicas, brokers, days, expected, protocol, arguments.kills, arguments.seed)
            )
        for trial in trials:
            trial.result()
        kill_leaders(cluster, days, expected, arguments.leaders, arguments.seed)


if __name__ == "__main__":
    main()
