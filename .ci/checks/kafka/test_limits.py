"""Small messages that would unfold past a pod's memory, with the default limits and under that cap."""

import json
import os
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import yaml
from deployment import Deployment
from real_quotes import batches, date_of, markers, thin_days
from replica import PATIENCE, Replica, wait_for

POD = yaml.safe_load(Path("deploy/kubernetes/base/deployment.yaml").read_text())["spec"]["template"]["spec"]
CAP = int(POD["containers"][0]["resources"]["limits"]["memory"].removesuffix("Gi")) << 30
# Under the limit for one chain.
CONTRACTS = 190_000


def message(rows: int, date: str, **columns: object) -> bytes:
    """Compressed Arrow. A column that is one value is repeated."""
    fields = {"quote_date": date, "expiration": "2026-12-18", "option_type": "C", "bid": 1.0, "ask": 2.0} | columns
    table = pa.table(
        {k: v if isinstance(v, np.ndarray) else pa.repeat(v, rows).dictionary_encode() for k, v in fields.items()}
    )
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def capped(deployment: Deployment) -> Replica:
    """The kernel refuses it more writable memory than the pod has, whether or not it has touched the pages."""
    return deployment.launch(["prlimit", f"--data={CAP}", os.environ["RECTIVOL"], "run", *deployment.arguments()])


def letters(deployment: Deployment) -> Counter[str]:
    tail = [os.environ["RECTIVOL"], "tail", "dead-letters", *deployment.arguments()]
    return Counter(json.loads(line)["reason"] for line in subprocess.check_output(tail, timeout=PATIENCE).splitlines())


def flood(deployment: Deployment, messages: list[tuple[str, bytes]]) -> Replica:
    """Real chains are open when the flood comes, and are published whole after it, with their metrics."""
    day, replica = thin_days()[0], capped(deployment)
    deployment.send(batches(day))
    deployment.send_bytes("quotes", messages)
    deployment.send(markers(day))
    sizes = {f'rectivol_chain_quotes{{underlying="{name}"}}': len(quotes) for name, quotes in day.items()}
    wait_for("the real chains", lambda: all(replica.metric(series) == size for series, size in sizes.items()))
    peak = next(line for line in Path(f"/proc/{replica.process.pid}/status").open() if line.startswith("VmHWM"))
    print(f"{sum(len(payload) for _, payload in messages)} bytes of input; {' '.join(peak.split())}")
    return replica


def cause_of(deployment: Deployment, name: str) -> str:
    wait_for(f"{name}'s surface", lambda: any(surface.underlying == name for surface in deployment.surfaces()))
    return next(surface.cause for surface in deployment.surfaces() if surface.underlying == name)


def test_contracts_past_the_total_are_refused() -> None:
    date, strikes = date_of(thin_days()[0]), np.arange(1, CONTRACTS + 1, dtype=float)
    chains = [(f"J{n}", message(CONTRACTS, date, underlying=f"J{n}", strike=strikes)) for n in range(120)]
    with Deployment(partitions=1).create_topics() as deployment:
        replica = flood(deployment, chains)
        assert 0 < (replica.metric("rectivol_open_contracts") or 0) < len(chains) * CONTRACTS / 4
        assert any("limits.total_contracts" in entry["message"] for entry in replica.log("WARN"))
        refused = next(entry["first"] for entry in replica.log("WARN") if "first" in entry)
        deployment.send([(refused, {"underlying": refused, "end_of_day": date})])
        assert cause_of(deployment, refused) == "too_large"


def test_names_past_the_total_are_refused() -> None:
    date, numbers = date_of(thin_days()[0]), np.arange(CONTRACTS).astype(str)
    names = [
        ("junk", message(CONTRACTS, date, underlying=np.char.add(f"J{n}-", numbers), strike=1.0)) for n in range(8)
    ]
    with Deployment(partitions=1).create_topics() as deployment:
        flood(deployment, names)
        assert letters(deployment)["too_many_underlyings"] == len(names)


def test_a_chain_of_very_many_roots_is_not_fitted() -> None:
    date, roots = date_of(thin_days()[0]), np.char.add("R", np.arange(50_000).astype(str))
    marker = json.dumps({"underlying": "ROOTS", "end_of_day": date}).encode()
    chain = [("ROOTS", message(len(roots), date, underlying="ROOTS", root=roots, strike=1.0)), ("ROOTS", marker)]
    with Deployment(partitions=1).create_topics() as deployment:
        flood(deployment, chain)
        assert cause_of(deployment, "ROOTS") == "too_large"
