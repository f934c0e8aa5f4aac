"""The dashboard and the alerts, on a real Prometheus that starts to scrape only when the work has been done."""

import json
import math
import os
import re
import subprocess
from contextlib import closing
from pathlib import Path

from deployment import Deployment
from prometheus import RULES, Prometheus
from real_quotes import date_of, read_days, whole
from replica import PATIENCE, wait_for

DASHBOARD = json.loads(Path("deploy/grafana/dashboard.json").read_text())
QUERIES = [(panel["title"], each["expr"]) for panel in DASHBOARD["panels"] for each in panel.get("targets", [])]
# What Grafana puts in place of each variable when all its values are chosen.
VARIABLES = {"$namespace": ".*", "$underlying": ".*", "$__rate_interval": "1m"}
NAMING_METRICS = [
    "deploy/prometheus/alerts.yml",
    "deploy/kubernetes/components/keda/scaled-object.yaml",
    "docs/runbook.md",
]


def filled(query: str) -> str:
    for variable, value in VARIABLES.items():
        query = query.replace(variable, value)
    return query


def alert(name: str) -> str:
    return next(str(rule["expr"]) for rule in RULES if rule["alert"] == f"Rectivol{name}")


def work(deployment: Deployment) -> int:
    """Two sound days, a name that is keyed by strike, and an unreadable message. Gives the number of names."""
    days = read_days("us-thin-2025")[:2]
    quotes = [quote | {"underlying": "SPLIT"} for quote in days[1]["PM"]]
    marker = {"underlying": "SPLIT", "end_of_day": date_of(days[1])}
    split = [*((str(quote["strike"]), quote) for quote in quotes), *((str(key), marker) for key in range(20))]
    deployment.send([*whole(*days), *split, ("junk", "not a quote")])
    deployment.wait_for_day(days[1] | {"SPLIT": quotes})
    return len(days[1]) + 1


def assert_dashboard_shows(deployment: Deployment, prometheus: Prometheus) -> None:
    assert len(QUERIES) > 35
    for title, query in QUERIES:
        values = prometheus.values(filled(query))
        assert values and all(map(math.isfinite, values)), f"{title}: {query}"
    for variable in DASHBOARD["templating"]["list"][1:]:
        selector, label = variable["query"].removeprefix("label_values(").removesuffix(")").rsplit(", ", 1)
        assert prometheus.get(f"label/{label}/values", **{"match[]": filled(selector)}), label
    for title, topic in [
        ("Surfaces by day and status", "surfaces_arrow"),
        ("Dead letters, last 24 hours", "dead_letters"),
    ]:
        assert sum(prometheus.values(filled(dict(QUERIES)[title]))) == len(deployment.stored(topic)) > 0, title


def test_the_dashboard_and_the_alerts_tell_what_happened(tmp_path: Path) -> None:
    with Deployment() as deployment:
        deployment.settings["topics.create"] = "false"
        replica = deployment.create_topics(deployment.topics.keys() - {"checkpoints"}).start()
        names = work(deployment)
        wait_for("the split to be seen", lambda: replica.metric('rectivol_split_feed{underlying="SPLIT"}'))
        wait_for(
            "the input to be read",
            lambda: replica.metric("rectivol_messages_total") == len(deployment.received("quotes")),
        )
        wait_for(
            "the work to end",
            lambda: replica.metric("rectivol_open_chains") == 0 == replica.metric("rectivol_pending_chains"),
        )
        with closing(Prometheus([str(replica.address())], tmp_path)) as prometheus:
            prometheus.wait_for("count_over_time(rectivol_ready[1m]) > 1")
            assert_dashboard_shows(deployment, prometheus)
            named = {name for file in NAMING_METRICS for name in re.findall(r"rectivol_\w+", Path(file).read_text())}
            assert len(named) > 10 and not named - set(prometheus.get("label/__name__/values"))

            met = {rule["alert"].removeprefix("Rectivol") for rule in RULES if prometheus.values(rule["expr"])}
            assert met >= {"DeadLetters", "SplitFeed", "TopicLeftOut", "SurfaceMissing"}
            assert not met & {"DeadLetterFlood", "ConsumerStalled", "NotReady", "Down", "StateErrors"}

            # The days are long past, so every name is overdue, as a delisted one is.
            [overdue] = prometheus.values(alert("SurfaceMissing"))
            assert overdue >= names - 1
            subprocess.run(
                [os.environ["RECTIVOL"], "retire", "PM", *deployment.arguments()], check=True, timeout=PATIENCE
            )
            prometheus.wait_for(f"({alert('SurfaceMissing')}) == {overdue - 1}")
