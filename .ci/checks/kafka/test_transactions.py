"""Topics that a transactional producer writes to."""

import time

from deployment import Deployment, undisturbed
from real_quotes import batches, halves, thin_days, whole
from replica import PATIENCE, wait_for

QUIET = 2


def test_aborted_quotes_and_markers_change_nothing() -> None:
    days = thin_days()[:2]
    with Deployment().create_topics() as deployment:
        deployment.start()
        producer = deployment.producer(transactional_id=deployment.group, transaction_timeout_ms=600_000)
        producer.init_transactions(PATIENCE)
        for day in days:
            doubled = {name: [q | {"strike": 2 * q["strike"]} for q in quotes] for name, quotes in day.items()}
            for messages, end in [(doubled, producer.abort_transaction), (day, producer.commit_transaction)]:
                producer.begin_transaction()
                deployment.send(whole(messages), producer)
                end(PATIENCE)
        deployment.assert_publishes(undisturbed(days))


def test_an_open_transaction_holds_the_clock_and_its_end_lets_it_go() -> None:
    [day] = thin_days()[:1]
    morning, afternoon = halves(day)
    with Deployment().create_topics() as deployment:
        deployment.settings["closing.quiet"] = f"{QUIET}s"
        deployment.send(batches(morning))
        producer = deployment.producer(transactional_id=deployment.group, transaction_timeout_ms=600_000)
        producer.init_transactions(PATIENCE)
        producer.begin_transaction()
        deployment.send(batches(afternoon), producer)

        replica = deployment.start()
        wait_for(
            "the first halves", lambda: deployment.surfaces() or replica.metric("rectivol_open_chains") == len(day)
        )
        time.sleep(4 * QUIET)
        assert not deployment.surfaces(), "half a chain was published"
        # No marker follows, and each partition now ends in the transaction's own.
        producer.commit_transaction(PATIENCE)
        deployment.assert_publishes(undisturbed([day]))


def test_state_that_ends_in_a_transaction_marker_is_restored() -> None:
    days = thin_days()[:2]
    with Deployment(partitions=1).create_topics() as deployment:
        replica = deployment.start()
        deployment.send(whole(days[0]))
        deployment.wait_for_day(days[0])
        replica.stop()

        # As a mirror of the topic leaves it.
        producer = deployment.producer(transactional_id=deployment.group)
        producer.init_transactions(PATIENCE)
        for end in (producer.commit_transaction, producer.abort_transaction):
            producer.begin_transaction()
            deployment.send_bytes("state", [("nothing", None)], producer)
            end(PATIENCE)

        deployment.start()
        deployment.send(whole(days[1]))
        deployment.assert_publishes(undisturbed(days))
