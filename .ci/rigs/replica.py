"""One process of `rectivol run`, seen from outside: its log, its probes and its metrics."""

import json
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

# Far longer than anything takes, so that a loaded machine passes too.
PATIENCE = 180


def wait_for(what: str, is_done: Callable[[], object], seconds: float = PATIENCE) -> None:
    deadline = time.monotonic() + seconds
    while not is_done():
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.1)


def fetch(url: str) -> str:
    """The page, or nothing if it is not given."""
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=30) as answer:
            return str(answer.read().decode())
    except OSError:
        return ""


class Replica:
    def __init__(self, command: Sequence[str | Path], log: Path) -> None:
        self.log_file = log
        with log.open("w") as file:
            self.process = subprocess.Popen([*command, "--metrics=127.0.0.1:0", "--log-format=json"], stderr=file)

    def log(self, *levels: str) -> list[dict[str, Any]]:
        *lines, _unfinished = self.log_file.read_text().split("\n")
        entries = [json.loads(line) for line in lines if line.startswith("{")]
        return [entry for entry in entries if not levels or entry["level"] in levels]

    def assert_running(self) -> None:
        assert self.process.poll() is None, f"a replica ended by itself, with code {self.process.returncode}"

    def address(self) -> str | None:
        """Where it serves its metrics, once it has said so."""
        self.assert_running()
        return next((entry["metrics"] for entry in self.log() if entry["message"] == "started"), None)

    def get(self, path: str) -> str:
        address = self.address()
        return fetch(f"http://{address}{path}") if address else ""

    def is_ready(self) -> bool:
        return bool(self.get("/readyz"))

    def metric(self, series: str) -> float | None:
        values = (line.split()[-1] for line in self.get("/metrics").splitlines() if line.startswith(f"{series} "))
        return next(map(float, values), None)

    def partitions(self) -> int:
        """How many it is at work on."""
        return int(self.metric("rectivol_assigned_partitions") or 0) if self.is_ready() else 0

    def stop(self) -> None:
        self.process.terminate()
        assert self.process.wait(30) == 0, "SIGTERM did not end it cleanly within a pod's grace period"

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
