#!/usr/bin/env python3
"""Runs a command beside an Apache Kafka cluster on this machine, and then removes the cluster.

The command finds the brokers in $KAFKA. With --secure it also gets three TLS listeners, on which ACLs apply:
$KAFKA_SCRAM (SCRAM-SHA-512), $KAFKA_OAUTH (unsigned JWTs) and $KAFKA_MUTUAL (client certificates). The folder
$KAFKA_CERTIFICATES then holds ca.pem, and client.pem and client.key for the principal User:CN=client.

It needs Java 17 and Maven, which fetches Kafka's jars once.
"""

import argparse
import fcntl
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Self

VERSION = "4.4.0"
JARS = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rectivol-ci" / f"kafka-{VERSION}"
ARTIFACTS = [("org.apache.kafka", "kafka_2.13", VERSION), ("org.apache.logging.log4j", "log4j-slf4j-impl", "2.25.5")]
# A broker lives for minutes and shares two cores, so a quick start counts for more than peak speed.
JAVA = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Dlog4j2.level=WARN", "-cp", f"{JARS}/*"]
CLUSTER_ID = "cmVjdGl2b2wtY2hlY2tzMA"

OPEN_LISTENERS = {"CONTROLLER": "PLAINTEXT", "OPEN": "PLAINTEXT"}
SECURE_LISTENERS = {"SCRAM": "SASL_SSL", "OAUTH": "SASL_SSL", "MUTUAL": "SSL"}

Properties = dict[str, object]

# Failures are noticed, and logs compacted, in seconds.
HASTE: Properties = {
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.consumer.min.session.timeout.ms": 1000,
    "group.consumer.session.timeout.ms": 6000,
    "group.consumer.min.heartbeat.interval.ms": 100,
    "group.consumer.heartbeat.interval.ms": 500,
    "log.cleaner.backoff.ms": 500,
    "log.initial.task.delay.ms": 1000,
}
THRIFT: Properties = {
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "log.index.size.max.bytes": 1 << 20,
    "num.io.threads": 4,
    "num.network.threads": 2,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.num.partitions": 3,
}


def install() -> None:
    """Fetches the jars, unless they are in the cache."""
    JARS.mkdir(parents=True, exist_ok=True)
    with (JARS / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if (JARS / "complete").exists():
            return
        coordinates = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>".format
        needs = "".join(f"<dependency>{coordinates(*artifact)}</dependency>" for artifact in ARTIFACTS)
        project = f"<modelVersion>4.0.0</modelVersion>{coordinates('rectivol', 'rig', 1)}<packaging>pom</packaging>"
        (JARS / "pom.xml").write_text(f"<project>{project}<dependencies>{needs}</dependencies></project>")
        subprocess.run(["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=."], cwd=JARS, check=True)
        (JARS / "complete").touch()


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def certify(folder: Path, name: str, *extensions: str) -> None:
    """Writes NAME.key and NAME.pem. With extensions, the folder's authority signs it; without, it signs itself."""
    command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2 -subj /CN={name}".split()
    command += ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
    if extensions:
        command += ["-CA", "ca.pem", "-CAkey", "ca.key", *(word for each in extensions for word in ("-addext", each))]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def security(folder: Path, host: str) -> Properties:
    certify(folder, "ca")
    certify(folder, "broker", "basicConstraints=CA:FALSE", f"subjectAltName=IP:{host}")
    certify(folder, "client", "basicConstraints=CA:FALSE")
    (folder / "keystore.pem").write_text((folder / "broker.key").read_text() + (folder / "broker.pem").read_text())
    modules = "org.apache.kafka.common.security"
    return {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.scram.scram-sha-512.sasl.jaas.config": f"{modules}.scram.ScramLoginModule required;",
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": (
            f'{modules}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";'
        ),
        # Any value makes a session end with its token.
        "listener.name.oauth.oauthbearer.connections.max.reauth.ms": 3_600_000,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        # Clients of the open listener, which set everything up.
        "super.users": "User:ANONYMOUS",
    }


class Cluster:
    """Nodes that are each a broker and a controller. Topics have up to three replicas, of which two must be in sync."""

    def __init__(self, nodes: int = 1, secure: bool = False, host: str = "127.0.0.1") -> None:
        self.host, self.secure = host, secure
        self.protocols = OPEN_LISTENERS | (SECURE_LISTENERS if secure else {})
        ports = iter(free_ports(nodes * len(self.protocols)))
        self.ports = [{listener: next(ports) for listener in self.protocols} for _ in range(nodes)]
        self.processes: dict[int, subprocess.Popen[bytes]] = {}

    def address(self, listener: str = "OPEN") -> str:
        return ",".join(f"{self.host}:{ports[listener]}" for ports in self.ports)

    def environment(self) -> dict[str, str]:
        secured = {f"KAFKA_{listener}": self.address(listener) for listener in SECURE_LISTENERS if self.secure}
        return {"KAFKA": self.address(), "KAFKA_CERTIFICATES": str(self.folder), **secured}

    def start(self, node: int) -> None:
        self.processes[node] = self._java(node, "kafka.Kafka", self.folder / f"{node}.properties")

    def kill(self, node: int) -> None:
        process = self.processes.pop(node)
        process.kill()
        process.wait()

    def wait_until_listening(self, seconds: float = 300) -> None:
        deadline = time.monotonic() + seconds
        for node, process in self.processes.items():
            while not all(self._is_open(port) for port in self.ports[node].values()):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise self._failure(node, "start")
                time.sleep(0.2)

    def __enter__(self) -> Self:
        install()
        self.folder = Path(tempfile.mkdtemp(prefix="kafka-"))
        try:
            self._format()
            for node in range(len(self.ports)):
                self.start(node)
            self.wait_until_listening()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for node in list(self.processes):
            self.kill(node)
        shutil.rmtree(self.folder)

    def _properties(self) -> Properties:
        replicas, in_sync = min(len(self.ports), 3), min(len(self.ports), 2)
        voters = (f"{node}@{self.host}:{ports['CONTROLLER']}" for node, ports in enumerate(self.ports))
        return {
            "process.roles": "broker,controller",
            "controller.quorum.voters": ",".join(voters),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "OPEN",
            "listener.security.protocol.map": ",".join(map(":".join, self.protocols.items())),
            "auto.create.topics.enable": "false",
            "default.replication.factor": replicas,
            "offsets.topic.replication.factor": replicas,
            "transaction.state.log.replication.factor": replicas,
            "min.insync.replicas": in_sync,
            "transaction.state.log.min.isr": in_sync,
            **HASTE,
            **THRIFT,
            **(security(self.folder, self.host) if self.secure else {}),
        }

    def _format(self) -> None:
        common = self._properties()
        for node, ports in enumerate(self.ports):
            listeners = ",".join(f"{listener}://{self.host}:{port}" for listener, port in ports.items())
            own = {"node.id": node, "log.dirs": self.folder / str(node), "listeners": listeners}
            file = self.folder / f"{node}.properties"
            file.write_text("".join(f"{key}={value}\n" for key, value in (common | own).items()))
            self.processes[node] = self._java(node, "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", file)
        for node, process in self.processes.items():
            if process.wait(300) != 0:
                raise self._failure(node, "format its log")

    def _java(self, node: int, *arguments: str | Path) -> subprocess.Popen[bytes]:
        with (self.folder / f"{node}.log").open("a") as log:
            return subprocess.Popen([*JAVA, *arguments], stdout=log, stderr=log)

    def _is_open(self, port: int) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((self.host, port)) == 0

    def _failure(self, node: int, deed: str) -> RuntimeError:
        return RuntimeError(f"node {node} did not {deed}:\n{(self.folder / f'{node}.log').read_text()[-4000:]}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nodes", type=int, default=1)
    parser.add_argument("--secure", action="store_true")
    parser.add_argument("--host", default="127.0.0.1", help="the address of this machine to listen on")
    parser.add_argument("command", nargs="*", help="after --; with none, Kafka is only installed")
    arguments = parser.parse_args()
    if not arguments.command:
        install()
        return 0
    # So that a step which times out leaves no broker behind.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with Cluster(arguments.nodes, arguments.secure, arguments.host) as cluster:
        return subprocess.run(arguments.command, env=os.environ | cluster.environment()).returncode


if __name__ == "__main__":
    sys.exit(main())
