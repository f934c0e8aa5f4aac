"""What deploy/ says, held against the binary and against a real Prometheus that scrapes it."""

import json
import math
import os
import re
import ssl
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml
from kafka_rig import QUOTES, Noida, Replica, free_port, shared, wait_for

RECTIVOL = os.environ["RECTIVOL"]
DASHBOARD = json.loads(Path("deploy/grafana/dashboard.json").read_text())
GROUPS = yaml.safe_load(Path("deploy/prometheus/alerts.yml").read_text())["groups"]
RULES = [rule for group in GROUPS for rule in group["rules"]]
# What Grafana puts in place of each variable when all its values are chosen.
VARIABLES = {"$namespace": ".*", "$underlying": ".*", "$__rate_interval": "1m"}


def rendered(folder: str) -> list[dict]:
    return list(yaml.safe_load_all(subprocess.check_output(["kubectl", "kustomize", f"deploy/kubernetes/{folder}"])))


@pytest.mark.parametrize("folder", ["base", "example"])
def test_the_binary_takes_the_pods_arguments_environment_and_files(folder: str, tmp_path: Path) -> None:
    objects = {(each["kind"], each["metadata"]["name"]): each for each in rendered(folder)}
    pod = objects["Deployment", "rectivol"]["spec"]["template"]["spec"]
    (container,), volumes = pod["containers"], {volume["name"]: volume for volume in pod["volumes"]}
    authority = Path(ssl.get_default_verify_paths().cafile or "/etc/ssl/certs/ca-certificates.crt").read_text()
    secret = {"username": "rectivol", "password": "made-up", "ca.crt": authority}
    for mount in container["volumeMounts"]:
        volume, place = volumes[mount["name"]], tmp_path / mount["mountPath"].lstrip("/")
        place.mkdir(parents=True)
        files = objects["ConfigMap", volume["configMap"]["name"]]["data"] if "configMap" in volume else secret
        for name, text in files.items():
            (place / name).write_text(text)
    environment = {each["name"]: re.sub("^/", f"{tmp_path}/", each["value"]) for each in container["env"]}
    subprocess.run([RECTIVOL, *container["args"], "--check"], env=environment, check=True, timeout=30)


def test_every_alert_has_a_test_and_a_runbook_entry() -> None:
    tests, runbook = Path("deploy/prometheus/alerts.test.yml").read_text(), Path("docs/runbook.md").read_text()
    for rule in RULES:
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{rule['alert'].lower()}"
        assert f"\n## {rule['alert']}\n" in runbook and rule["annotations"]["runbook"] in tests


class Prometheus:
    def __init__(self, target: str, folder: Path) -> None:
        scrape = {"job_name": "rectivol", "static_configs": [{"targets": [target], "labels": {"namespace": "trial"}}]}
        settings = {"global": {"scrape_interval": "500ms"}, "scrape_configs": [scrape]}
        (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
        self.address = f"127.0.0.1:{free_port()}"
        files = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/samples"]
        self.process = subprocess.Popen(["prometheus", *files, f"--web.listen-address={self.address}"])

    def close(self) -> None:
        self.process.kill()
        self.process.wait()

    def get(self, path: str, **parameters: str) -> Any:
        url = f"http://{self.address}/api/v1/{path}?{urlencode(parameters)}"
        with build_opener(ProxyHandler({})).open(url, timeout=10) as answer:
            return json.load(answer)["data"]

    def values(self, query: str) -> list[float]:
        return [float(series["value"][1]) for series in self.get("query", query=query)["result"]]

    def wait_for(self, query: str) -> None:
        def holds() -> bool:
            try:
                return bool(self.values(query))
            except OSError:
                return False

        wait_for(query, holds)


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Prometheus]:
    """It has watched a service through three real days, the second an outage, and one unreadable message."""
    work = tmp_path_factory.mktemp("monitoring")
    with ExitStack() as stack:
        broker = stack.enter_context(closing(Noida(work / "kafka")))
        replica = Replica(broker, work / "rectivol.log")
        stack.callback(replica.kill)
        server = stack.enter_context(closing(Prometheus(replica.metrics, work)))
        server.wait_for("rectivol_assigned_partitions > 0")

        feed = [RECTIVOL, "feed", str(shared("feed-outage-2025.csv.gz")), "--brokers", broker.address]
        subprocess.run(feed, check=True, timeout=60)
        subprocess.run(["kcat", "-P", "-b", broker.address, "-t", QUOTES], input=b"{no quote", check=True, timeout=60)
        server.wait_for("sum(rectivol_surfaces_total) >= 9")
        server.wait_for("sum(rectivol_dead_letters_total) >= 1")
        server.wait_for("rectivol_pending_chains == 0")
        yield server


def filled(query: str) -> str:
    for variable, value in VARIABLES.items():
        query = query.replace(variable, value)
    return query


def test_every_dashboard_query_returns_numbers(prometheus: Prometheus) -> None:
    queries = [(panel["title"], each["expr"]) for panel in DASHBOARD["panels"] for each in panel.get("targets", [])]
    assert len(queries) > 25
    for title, query in queries:
        values = prometheus.values(filled(query))
        assert values and all(map(math.isfinite, values)), f"{title}: {query}"


def test_every_dashboard_variable_has_values(prometheus: Prometheus) -> None:
    for variable in DASHBOARD["templating"]["list"][1:]:
        selector, label = variable["query"].removeprefix("label_values(").removesuffix(")").rsplit(", ", 1)
        assert prometheus.get(f"label/{label}/values", **{"match[]": filled(selector)}), label


def test_alerts_scaling_and_the_runbook_name_only_metrics_that_the_service_has(prometheus: Prometheus) -> None:
    files = ["deploy/prometheus/alerts.yml", "deploy/kubernetes/components/keda/scaled-object.yaml", "docs/runbook.md"]
    named = {name for file in files for name in re.findall(r"rectivol_\w+", Path(file).read_text())}
    assert len(named) > 10 and named <= set(prometheus.get("label/__name__/values"))


def test_the_dead_letter_meets_its_alert_and_the_consumer_meets_none(prometheus: Prometheus) -> None:
    met = {rule["alert"] for rule in RULES if prometheus.values(rule["expr"])}
    assert "RectivolDeadLetters" in met
    assert not met & {"RectivolDeadLetterFlood", "RectivolConsumerStalled", "RectivolNotReady", "RectivolDown"}
