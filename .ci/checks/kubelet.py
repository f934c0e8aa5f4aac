"""The base manifests on a real kubelet: no chain is lost or changed by a rolling update or a pod deleted by force.

It runs inside .ci/rigs/one_node.sh.
"""

import json
import os
import subprocess
from pathlib import Path

from apache_kafka import Cluster
from deployment import ROOT, Deployment, undisturbed
from real_quotes import batches, halves, thin_days, whole

# All that differs from the base. The node has no DNS, and the days are long past.
SETTINGS = {"RECTIVOL_SET": "closing.quiet=1h"}


def kubectl(command: str) -> str:
    return subprocess.check_output(["kubectl", "--namespace=rectivol", *command.split()], text=True, timeout=400)


def apply(folder: Path, brokers: str) -> None:
    variables = SETTINGS | {"RECTIVOL_BROKERS": brokers}
    place = "/spec/template/spec/containers/0/env/-"
    patch = [{"op": "add", "path": place, "value": {"name": name, "value": value}} for name, value in variables.items()]
    overlay = {
        "resources": [os.path.relpath(ROOT / "deploy/kubernetes/base", folder)],
        "patches": [{"target": {"kind": "Deployment"}, "patch": json.dumps(patch)}],
    }
    (folder / "kustomization.yaml").write_text(json.dumps(overlay))
    kubectl("create namespace rectivol")
    kubectl("label namespace rectivol pod-security.kubernetes.io/enforce=restricted")
    kubectl(f"apply --kustomize {folder}")


def rolled_out() -> list[str]:
    """The pods, once all are new and ready. None of them has had to be restarted."""
    kubectl("rollout status deployment/rectivol --timeout=300s")
    pods = [
        pod for pod in json.loads(kubectl("get pods -o json"))["items"] if "deletionTimestamp" not in pod["metadata"]
    ]
    statuses = [status for pod in pods for status in pod["status"]["containerStatuses"]]
    assert [(status["ready"], status["restartCount"]) for status in statuses] == 2 * [(True, 0)], statuses
    return [pod["metadata"]["name"] for pod in pods]


def main() -> None:
    days = thin_days()
    with Cluster(host=os.environ["NODE_IP"]) as cluster, Deployment(cluster.address(), prefixed=False) as deployment:
        expected = undisturbed(days, cluster.address())
        try:
            apply(deployment.folder, cluster.address())
            first = rolled_out()
            morning, afternoon = halves(days[1])
            deployment.send(whole(days[0]) + batches(morning))
            deployment.wait_for_day(days[0])

            kubectl("rollout restart deployment/rectivol")
            deployment.send(whole(afternoon, days[2]))
            second = rolled_out()
            assert not set(first) & set(second)

            morning, afternoon = halves(days[4])
            deployment.send(whole(days[3]) + batches(morning))
            kubectl(f"delete pod {second[0]} --grace-period=0 --force")
            deployment.send(whole(afternoon, days[5]))
            deployment.assert_publishes(expected)
            assert second[0] not in rolled_out()
        except BaseException:
            print(kubectl("describe pods"), kubectl("logs --selector app.kubernetes.io/name=rectivol --prefix"))
            raise
    print(f"all {len(expected)} outputs, through a rolling update and a deleted pod")


if __name__ == "__main__":
    main()
