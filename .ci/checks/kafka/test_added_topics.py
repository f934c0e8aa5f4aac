"""The topics that a deployment can do without: the latest surfaces, checkpoints and the regrouped feed."""

import random

from compaction import compact
from deployment import Deployment, undisturbed
from real_quotes import halves, markers, thin_days, ticking, whole
from replica import wait_for


def test_a_morning_reader_finds_one_record_a_name_and_it_is_the_newest() -> None:
    days = thin_days()[:3]
    restated = {name: [quote | {"revision": 1} for quote in quotes] for name, quotes in days[1].items()}
    with Deployment().create_topics() as deployment:
        replica = deployment.start()
        deployment.send(whole(*days, restated))
        wait_for(
            "the restatements", lambda: sum(surface.revision for surface in deployment.surfaces()) == len(restated)
        )
        replica.stop()
        assert compact(deployment, "surfaces_latest") > 0
        deployment.assert_latest_is(days[-1])


def test_a_new_owner_takes_open_chains_from_a_checkpoint() -> None:
    [day] = thin_days()[:1]
    morning, afternoon = halves(day)
    with Deployment(partitions=1).create_topics() as deployment:
        deployment.settings["checkpoint_interval"] = "1s"
        ticks = ticking(morning)
        deployment.send(ticks)
        first = deployment.start()
        wait_for("the ticks", lambda: first.metric("rectivol_messages_total") == len(ticks))
        wait_for("a checkpoint", deployment.has_checkpoint)
        first.stop()

        second = deployment.start()
        deployment.send(whole(afternoon))
        deployment.wait_for_day(day)
        assert second.metric("rectivol_checkpoints_restored_total")
        assert (second.metric("rectivol_messages_total") or 0) < len(ticks)
        deployment.assert_publishes(undisturbed([day]))


def test_a_feed_keyed_by_contract_is_regrouped_into_the_same_surfaces() -> None:
    days, rng = thin_days()[:2], random.Random(1)
    with Deployment().create_topics() as deployment:
        deployment.settings["regroup"] = "true"
        replicas = [deployment.start() for _ in range(2)]
        wait_for("both replicas to be at work", lambda: all(replica.partitions() for replica in replicas))

        def wait_for_contracts(count: int) -> None:
            wait_for("the quotes", lambda: sum(r.metric("rectivol_open_contracts") or 0 for r in replicas) == count)

        for day in days:
            quotes = [quote for quotes in day.values() for quote in quotes]
            rng.shuffle(quotes)
            deployment.send((f"{quote['expiration']} {quote['strike']}", quote) for quote in quotes)
            # On a loaded machine a marker could overtake them by more than `closing.settle`, and the day be amended.
            wait_for_contracts(len(quotes))
            deployment.send(markers(day))
            deployment.wait_for_day(day)
        deployment.assert_publishes(undisturbed(days))
