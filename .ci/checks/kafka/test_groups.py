"""Warm starts through what moves a name from one replica to another: rebalances, new partitions and compaction."""

import pytest
from compaction import compact
from confluent_kafka.admin import NewPartitions
from deployment import Deployment, undisturbed
from real_quotes import batches, halves, thin_days, whole
from replica import PATIENCE, wait_for


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_replica_with_no_partition_is_ready_and_takes_over_in_mid_chain(protocol: str) -> None:
    days = thin_days()[:2]
    morning, afternoon = halves(days[1])
    with Deployment(partitions=1).create_topics() as deployment:
        replicas = [deployment.start(f"-Xgroup.protocol={protocol}") for _ in range(2)]
        wait_for("both replicas to be ready", lambda: all(replica.is_ready() for replica in replicas))
        [group] = deployment.admin.describe_consumer_groups([deployment.group]).values()
        assert group.result(PATIENCE).type.name.lower() == protocol

        deployment.send(whole(days[0]) + batches(morning))
        deployment.wait_for_day(days[0])
        deployment.wait_until_at_work()
        max(replicas, key=lambda replica: replica.partitions()).stop()
        deployment.send(whole(afternoon))
        deployment.assert_publishes(undisturbed(days))


def test_added_partitions_change_no_surface() -> None:
    days = thin_days()[:3]
    with Deployment().create_topics() as deployment:
        for _ in range(2):
            deployment.start("-Xtopic.metadata.refresh.interval.ms=1000")
        deployment.send(whole(days[0]))
        deployment.wait_for_day(days[0])

        deployment.partitions = 7
        for answer in deployment.admin.create_partitions([NewPartitions(deployment.topics["quotes"], 7)]).values():
            answer.result(PATIENCE)
        deployment.wait_until_at_work()
        deployment.send(whole(*days[1:]), deployment.producer())
        deployment.assert_publishes(undisturbed(days))
        assert max(message.partition() for message in deployment.stored("quotes")) >= 4


def test_compaction_of_the_state_changes_no_surface() -> None:
    *past, last = thin_days()
    morning, afternoon = halves(last)
    with Deployment().create_topics() as deployment:
        # So that keys are used again within these few days.
        deployment.settings["closing.restatable_days"] = "1"
        replica = deployment.start()
        deployment.send(whole(*past) + batches(morning))
        deployment.wait_for_day(past[-1])
        replica.stop()
        assert compact(deployment, "state") > 0

        deployment.start()
        deployment.send(whole(afternoon))
        deployment.assert_publishes(undisturbed(thin_days()))
