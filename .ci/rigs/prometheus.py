"""A real Prometheus on loopback, and the project's alerts."""

import json
import subprocess
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import yaml
from apache_kafka import free_ports
from deployment import ROOT
from replica import fetch, wait_for

GROUPS = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"]
RULES = [rule for group in GROUPS for rule in group["rules"]]


class Prometheus:
    def __init__(self, targets: list[str], folder: Path) -> None:
        scrape = {"job_name": "rectivol", "static_configs": [{"targets": targets, "labels": {"namespace": "trial"}}]}
        (folder / "prometheus.yml").write_text(
            json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [scrape]})
        )
        self.address = f"127.0.0.1:{free_ports(1)[0]}"
        files = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/samples"]
        self.process = subprocess.Popen(
            ["prometheus", *files, f"--web.listen-address={self.address}", "--log.level=warn"]
        )

    def close(self) -> None:
        self.process.kill()
        self.process.wait()

    def get(self, path: str, **parameters: str) -> Any:
        page = fetch(f"http://{self.address}/api/v1/{path}?{urlencode(parameters)}")
        assert page, f"Prometheus refuses {parameters}"
        return json.loads(page)["data"]

    def values(self, query: str) -> list[float]:
        return [float(series["value"][1]) for series in self.get("query", query=query)["result"]]

    def wait_for(self, query: str) -> None:
        wait_for(query, lambda: fetch(f"http://{self.address}/-/ready") and self.values(query))
