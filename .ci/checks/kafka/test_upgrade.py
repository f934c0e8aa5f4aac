"""This binary takes over from the released one, which $RECTIVOL_RELEASED names."""

import json
import os

import pytest
from access import Grant, documented, scram
from deployment import OUTPUTS, RELEASED_TOPICS, Deployment, default_topics
from real_quotes import batches, halves, thin_days, whole
from replica import Replica, wait_for

NAMES = default_topics()
RELEASED_ACLS = [
    Grant("group", "rectivol", "Read"),
    *(Grant("topic", NAMES[key], "Read") for key in ["quotes", "state"]),
    *(Grant("topic", NAMES[key], "Write") for key in [*OUTPUTS, "dead_letters", "state"]),
]


def upgrade(deployment: Deployment, login: list[str]) -> Replica:
    """The release runs a day and a half. This binary joins its group, and finishes the day when it has left."""
    first, second, third = thin_days()[:3]
    morning, afternoon = halves(second)
    arguments = ["run", *deployment.arguments(RELEASED_TOPICS), *login]
    old = deployment.launch([os.environ["RECTIVOL_RELEASED"], *arguments])
    deployment.send(whole(first) + batches(morning))
    released = deployment.wait_for_day(first)
    new = deployment.launch([os.environ["RECTIVOL"], *arguments])
    wait_for("both versions to share the partitions", lambda: old.partitions() and new.partitions())
    old.stop()

    deployment.send(whole(afternoon))
    had_theta = {surface.underlying for surface in released if surface.status == "fresh"}
    fitted = [surface for surface in deployment.wait_for_day(second) if surface.status in ("fresh", "degraded")]
    assert len(had_theta) >= 8 and had_theta <= {surface.underlying for surface in fitted if surface.warm_start}
    for name, quotes in second.items():
        series = f'rectivol_chain_quotes{{underlying="{name}"}}'
        wait_for(f"all of {name}'s chain", lambda: new.metric(series) == len(quotes))  # noqa: B023

    # The rest of what the release did: restating a day that it fitted, dead letters, and further days.
    name = min(had_theta)
    restated = [quote | {"revision": 1} for quote in first[name]]
    deployment.send([*whole({name: restated}), ("junk", "not a quote"), *whole(third)])
    deployment.wait_for_day(third)
    wait_for("the restatement", lambda: any(surface.revision for surface in deployment.surfaces()))
    wait_for("the dead letter", lambda: deployment.received("dead_letters"))
    new.stop()
    counts = {topic: len({message.value() for message in deployment.stored(topic)}) for topic in OUTPUTS}
    assert counts == dict.fromkeys(OUTPUTS, len(first) + len(second) + len(third) + 1)
    assert len(deployment.stored("dead_letters")) == 1
    return new


def test_it_takes_over_the_group_and_the_state_and_starts_warm() -> None:
    with Deployment().create_topics(RELEASED_TOPICS) as deployment:
        upgrade(deployment, [])


@pytest.mark.parametrize("create", ["true", "false"])
def test_with_only_the_released_topics_and_acls_it_warns_once_of_what_it_leaves_out(create: str) -> None:
    with Deployment().create_topics(RELEASED_TOPICS) as deployment:
        deployment.settings["topics.create"] = create
        new = upgrade(deployment, scram(deployment, "run", RELEASED_ACLS))
        warnings = [json.dumps(entry) for entry in new.log("WARN", "ERROR")]
        used = {grant.resource for grant in documented("`run`")}
        for key in NAMES.keys() - RELEASED_TOPICS:
            assert sum(deployment.topics[key] in line for line in warnings) == (NAMES[key] in used), (key, warnings)
