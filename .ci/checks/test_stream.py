"""The consumer on real chains: it agrees with `fit`, and with a client written apart from it."""

import importlib
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import pyarrow as pa
import pytest
from confluent_kafka.admin import AdminClient, ConfigResource, NewPartitions
from kafka_rig import (
    DEAD_LETTERS,
    OUTPUTS,
    QUOTES,
    STATE,
    Client,
    Noida,
    Replica,
    read_chains,
    read_quotes,
    shared,
    wait_for,
)

CHAINS = ["dax-2001", "spx-2019", "spx-2026", "txo-2020", "us-liquid-2025", "us-thin-2025"]


def through(command: str, file: Path, folder: Path) -> dict[str, pa.Table]:
    out = folder / command
    subprocess.run([os.environ["RECTIVOL"], command, file, "--out", out], check=True, timeout=300)
    return {name: pa.ipc.open_file(out / f"{name}.arrow").read_all() for name in ("surfaces", "flags", "quotes")}


def days(surfaces: pa.Table, *columns: str) -> list[tuple[Any, ...]]:
    rows = surfaces.select(["underlying", "quote_date", *columns]).to_pylist()
    return sorted({(row["underlying"], str(row["quote_date"]), *(row[name] for name in columns)) for row in rows})


@pytest.mark.parametrize("name", [*(f"chains/{name}" for name in CHAINS), "feed-outage-2025", "twx-2014-ticks"])
def test_demo_gives_the_tables_of_fit(name: str, tmp_path: Path) -> None:
    demo, fit = (through(command, shared(f"{name}.csv.gz"), tmp_path) for command in ("demo", "fit"))
    assert demo["surfaces"].num_rows > 0
    for table in demo:
        assert demo[table].equals(fit[table]), table
    if name == "chains/spx-2019":
        found = [day[2:] for day in days(demo["surfaces"], "status", "warm_start")]
        assert found == [("fresh", False)] + 4 * [("fresh", True)]


def test_ticks_give_two_chains_of_each_contracts_last_quote(tmp_path: Path) -> None:
    ticks = sorted(read_quotes(shared("twx-2014-ticks.csv.gz")), key=lambda tick: tick["quote_time"])
    # The file goes on for a minute after the close, as bids are pulled. It has one expiry a month.
    ticks = [tick for tick in ticks if tick["quote_time"][11:] <= "16:00:00"]
    last = {(t["quote_time"][:10], t["expiration"][:7], t["strike"], t["option_type"]): t for t in ticks}
    tables = through("demo", shared("twx-2014-ticks.csv.gz"), tmp_path)
    assert days(tables["surfaces"]) == [("TWX", "2014-06-05"), ("TWX", "2014-06-06")]
    found = {
        (str(q["quote_date"]), str(q["expiration"])[:7], q["strike"], q["option_type"]): (q["bid"], q["ask"])
        for q in tables["quotes"].to_pylist()
    }
    assert found == {contract: (tick.get("bid"), tick.get("ask")) for contract, tick in last.items()}


@pytest.fixture
def service(tmp_path: Path) -> Iterator[tuple[Noida, Replica]]:
    broker = Noida(tmp_path / "broker")
    replica = Replica(broker, tmp_path / "log")
    try:
        wait_for("the service to be ready", lambda: replica.get("/readyz"))
        yield broker, replica
        replica.stop()
    finally:
        replica.kill()
        broker.close()
        print((tmp_path / "log").read_text())


def generated(folder: Path, *names: str) -> list[Any]:
    files = [f"rectivol/v1/{name}.proto" for name in names]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-Iproto", f"--python_out={folder}", *files], check=True)
    sys.path.insert(0, str(folder))
    return [importlib.import_module(f"rectivol.v1.{name}_pb2") for name in names]


def assert_agree(row: dict[str, Any], *messages: Any) -> int:
    """Compares a row with every plain field of the same name, and returns how many there were."""
    fields = [(message, field) for message in messages for field in message.DESCRIPTOR.fields]
    fields = [(message, field) for message, field in fields if field.name in row and not field.is_repeated]
    for message, field in fields:
        value = None if field.has_presence and not message.HasField(field.name) else getattr(message, field.name)
        if field.name in ("as_of", "valid_until", "expires_at"):
            assert row[field.name].isoformat().replace("+00:00", "Z") == value
        else:
            assert (str(row[field.name]) if isinstance(value, str) else row[field.name]) == value, field.name
    return len(fields)


def test_an_outside_client_sends_json_and_finds_that_both_outputs_agree(
    service: tuple[Noida, Replica], tmp_path: Path
) -> None:
    broker, replica = service
    surface_pb2, flags_pb2, dead_letter_pb2 = generated(tmp_path, "surface", "flags", "dead_letter")
    chains = dict(list(read_chains(shared("chains/us-liquid-2025.csv.gz")).items())[:8])
    client = Client(broker.address)
    for (date, name), quotes in chains.items():
        client.send((name, record) for record in [*quotes, {"underlying": name, "end_of_day": date}])
    client.send([("junk", "not a quote")])
    expected = {DEAD_LETTERS: 1} | dict.fromkeys(OUTPUTS, len(chains))
    wait_for("the outputs", lambda: {topic: len(found) for topic, found in client.receive().items()} == expected)

    def paired(what: str, kind: Any) -> Iterator[tuple[Any, list[dict[str, Any]]]]:
        both = (sorted(client.messages[f"rectivol.{what}.{e}"], key=lambda m: m.key()) for e in ("protobuf", "arrow"))
        for protobuf, arrow in zip(*both, strict=True):
            message = kind.FromString(protobuf.value())
            assert protobuf.key() == arrow.key() == message.underlying.encode()
            yield message, pa.ipc.open_stream(arrow.value()).read_all().to_pylist()

    surfaces = {}
    for surface, rows in paired("surfaces", surface_pb2.Surface):
        nodes = [(e, *node) for e in surface.expiries for node in zip(e.strike, e.implied_vol, e.band, strict=True)]
        for row, (expiry, *node) in zip(rows, nodes, strict=True):
            assert [row["strike"], row["implied_vol"], row["band"]] == node
            assert assert_agree(row, surface, surface.quality, expiry) > 30
        surfaces[surface.quote_date, surface.underlying] = surface
    assert sorted(surfaces) == list(chains)
    assert [surfaces[key].quality.warm_start for key in chains] == 4 * [False] + 4 * [True]

    for flags, rows in paired("flags", flags_pb2.Flags):
        quality = surfaces[flags.quote_date, flags.underlying].quality
        assert len(rows) == quality.rejected + quality.rectified
        for row, flag in zip(rows, flags.flags, strict=True):
            assert assert_agree(row, flags, flag) > 12
    letter = dead_letter_pb2.DeadLetter.FromString(client.messages[DEAD_LETTERS][0].value())
    assert (letter.topic, letter.payload) == ("option-quotes", b'"not a quote"')
    client.close()

    wait_for("the state to be saved", lambda: replica.metric("rectivol_pending_chains") == 0)
    assert replica.metric('rectivol_fit_duration_seconds_bucket{le="+Inf"}') == len(chains)
    for date, name in list(chains)[4:]:
        fraction = replica.metric(f'rectivol_rectified_fraction{{underlying="{name}"}}')
        assert fraction == surfaces[date, name].quality.rectified_fraction
    subprocess.run(["promtool", "check", "metrics"], input=replica.get("/metrics"), text=True, check=True)

    admin = AdminClient({"bootstrap.servers": broker.address})
    [answer] = admin.describe_configs([ConfigResource("topic", STATE)]).values()
    assert answer.result(10)["cleanup.policy"].value == "compact"


def test_adding_partitions_keeps_every_warm_start(service: tuple[Noida, Replica]) -> None:
    broker, replica = service
    chains = list(read_chains(shared("chains/us-thin-2025.csv.gz")).items())

    def send(day: list[Any]) -> None:
        with closing(Client(broker.address)) as client:
            client.send((name, [*quotes, {"underlying": name, "end_of_day": date}]) for (date, name), quotes in day)

    send(chains[:12])
    wait_for("the first day", lambda: replica.metric("rectivol_fit_duration_seconds_count") == 12)
    fresh = replica.metric('rectivol_surfaces_total{status="fresh"}')
    admin = AdminClient({"bootstrap.servers": broker.address})
    admin.create_partitions([NewPartitions(QUOTES, 7)])[QUOTES].result(10)
    send(chains[12:24])
    wait_for("the second day", lambda: replica.metric("rectivol_fit_duration_seconds_count") == 24)
    assert any(replica.metric(f'rectivol_backlog_messages{{partition="{p}"}}') is not None for p in (4, 5, 6))
    assert fresh and replica.metric('rectivol_fits_total{start="warm"}') == fresh
