"""Feeds and readers that were written apart from rectivol."""

import importlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
from confluent_kafka.admin import ConfigResource
from deployment import OUTPUTS, Deployment, default_topics, topic_configs
from real_quotes import date_of, read_days, whole
from replica import PATIENCE, wait_for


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


def test_json_goes_in_and_both_outputs_agree(tmp_path: Path) -> None:
    surface_pb2, flags_pb2, dead_letter_pb2 = generated(tmp_path, "surface", "flags", "dead_letter")
    days = read_days("us-liquid-2025")[:2]
    chains = sorted((date_of(day), name) for day in days for name in day)
    with Deployment() as deployment:
        replica = deployment.create_topics(["quotes"]).start()
        deployment.send([*whole(*days), ("junk", "not a quote")])
        expected = {"dead_letters": 1} | dict.fromkeys(OUTPUTS, len(chains))
        wait_for("the outputs", lambda: {topic: len(deployment.received(topic)) for topic in expected} == expected)
        wait_for("the state to be saved", lambda: replica.metric("rectivol_pending_chains") == 0)

        def paired(what: str, kind: Any) -> Iterator[tuple[Any, list[dict[str, Any]]]]:
            both = (sorted(deployment.received(f"{what}_{e}"), key=lambda m: m.key()) for e in ("protobuf", "arrow"))
            for protobuf, arrow in zip(*both, strict=True):
                message = kind.FromString(protobuf.value())
                assert protobuf.key() == arrow.key() == message.underlying.encode()
                yield message, pa.ipc.open_stream(arrow.value()).read_all().to_pylist()

        surfaces = {}
        for surface, rows in paired("surfaces", surface_pb2.Surface):
            nodes = [(e, *n) for e in surface.expiries for n in zip(e.strike, e.implied_vol, e.band, strict=True)]
            for row, (expiry, *node) in zip(rows, nodes, strict=True):
                assert [row["strike"], row["implied_vol"], row["band"]] == node
                assert assert_agree(row, surface, surface.quality, expiry) > 30
            surfaces[surface.quote_date, surface.underlying] = surface
        assert sorted(surfaces) == chains
        assert [surfaces[key].quality.warm_start for key in chains] == 4 * [False] + 4 * [True]

        for flags, rows in paired("flags", flags_pb2.Flags):
            quality = surfaces[flags.quote_date, flags.underlying].quality
            assert len(rows) == quality.rejected + quality.rectified
            for row, flag in zip(rows, flags.flags, strict=True):
                assert assert_agree(row, flags, flag) > 12
        letter = dead_letter_pb2.DeadLetter.FromString(deployment.received("dead_letters")[0].value())
        assert (letter.topic, letter.payload) == (deployment.topics["quotes"], b'"not a quote"')

        assert replica.metric('rectivol_fit_duration_seconds_bucket{le="+Inf"}') == len(chains)
        for date, name in chains[4:]:
            fraction = replica.metric(f'rectivol_rectified_fraction{{underlying="{name}"}}')
            assert fraction == surfaces[date, name].quality.rectified_fraction
        subprocess.run(["promtool", "check", "metrics"], input=replica.get("/metrics"), text=True, check=True)
        replica.stop()


def test_the_topics_that_it_creates_are_cleaned_as_the_manifests_have_them() -> None:
    with Deployment() as deployment:
        deployment.create_topics(["quotes"]).start()
        deployment.wait_until_at_work()
        created = deployment.admin.list_topics(timeout=PATIENCE).topics
        assert all(deployment.topics[key] in created for key in [*OUTPUTS, "dead_letters", "state"])
        for key, name in default_topics().items():
            if deployment.topics[key] in created:
                [answer] = deployment.admin.describe_configs([ConfigResource("topic", deployment.topics[key])]).values()
                policy = answer.result(PATIENCE)["cleanup.policy"].value
                assert policy == topic_configs()[name].get("cleanup.policy", "delete"), name
