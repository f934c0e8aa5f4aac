"""What deploy/ says, held against the binary and the docs."""

import json
import os
import re
import shutil
import ssl
import subprocess
from pathlib import Path

import pytest
import yaml
from deployment import default_topics, topic_configs
from prometheus import RULES

RECTIVOL = os.environ["RECTIVOL"]


def rendered(folder: Path) -> list[dict]:
    return list(yaml.safe_load_all(subprocess.check_output(["kubectl", "kustomize", folder])))


@pytest.mark.parametrize("folder", ["base", "example"])
def test_the_binary_takes_the_pods_arguments_environment_and_files(folder: str, tmp_path: Path) -> None:
    objects = {(each["kind"], each["metadata"]["name"]): each for each in rendered(Path("deploy/kubernetes", folder))}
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


def test_strimzi_has_every_topic() -> None:
    assert set(default_topics().values()) <= set(topic_configs())


def test_scaling_follows_the_overlays_namespace(tmp_path: Path) -> None:
    shutil.copytree("deploy", tmp_path / "deploy")
    overlay = tmp_path / "deploy/kubernetes/example/kustomization.yaml"
    overlay.write_text(json.dumps(yaml.safe_load(overlay.read_text()) | {"namespace": "staging"}))
    [scaler] = (each for each in rendered(overlay.parent) if each["kind"] == "ScaledObject")
    assert 'rectivol_backlog_messages{namespace="staging"}' in scaler["spec"]["triggers"][0]["metadata"]["query"]


def test_no_two_panels_overlap() -> None:
    places = [panel["gridPos"] for panel in json.loads(Path("deploy/grafana/dashboard.json").read_text())["panels"]]
    cells = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
    assert len(cells) == len(set(cells)) and max(x for x, _ in cells) == 23
