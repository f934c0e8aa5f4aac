"""Principals on the secure listeners, and the ACLs that docs/security.md gives them."""

import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from deployment import ROOT, Deployment, default_topics
from replica import PATIENCE, wait_for

PASSWORD = "made-up"


class Grant(NamedTuple):
    kind: str
    # As it is named by default.
    resource: str
    operation: str


def documented(command: str) -> list[Grant]:
    """The rows of the page's table of ACLs whose first cell is `command`."""
    grants = []
    for line in (ROOT / "docs/security.md").read_text().splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if cells and cells[0] == command:
            kind, resources, operations = cells[1], re.findall("`(.+?)`", cells[2]), cells[3].split(", ")
            grants += [Grant(kind, resource, operation) for resource in resources for operation in operations]
    assert grants, f"docs/security.md lists no ACL for {command}"
    return grants


def allow(deployment: Deployment, user: str, grants: Iterable[Grant]) -> None:
    def constant(words: str) -> str:
        return re.sub("(?<=[a-z]) ?(?=[A-Z])| ", "_", words).upper()

    topics = {name: deployment.topics[key] for key, name in default_topics().items()}
    bindings = []
    for kind, resource, operation in grants:
        name = topics[resource] if kind == "topic" else resource.replace("rectivol", deployment.group, 1)
        pattern = "PREFIXED" if name.endswith("*") else "LITERAL"
        who = f"User:{user}"
        bindings.append(AclBinding(constant(kind), name.rstrip("*"), pattern, who, "*", constant(operation), "ALLOW"))
    for answer in deployment.admin.create_acls(bindings).values():
        answer.result(PATIENCE)
    anything = AclBindingFilter("ANY", None, "ANY", f"User:{user}", None, "ANY", "ANY")  # type: ignore[arg-type]
    wait_for("the ACLs", lambda: set(deployment.admin.describe_acls(anything).result(PATIENCE)) >= set(bindings))


def tls(listener: str) -> list[str]:
    """The flags that reach a secure listener. They go after a deployment's own."""
    authority = f"{os.environ['KAFKA_CERTIFICATES']}/ca.pem"
    return [f"-Xbootstrap.servers={os.environ[f'KAFKA_{listener}']}", f"-Xssl.ca.location={authority}"]


def scram(deployment: Deployment, role: str, grants: Iterable[Grant]) -> list[str]:
    """Makes a user that has only these grants, and gives the flags that log in as it."""
    user = f"{deployment.group}-{role}"
    credential = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
    upsertion = UserScramCredentialUpsertion(user, credential, PASSWORD.encode())
    deployment.admin.alter_user_scram_credentials([upsertion])[user].result(PATIENCE)
    allow(deployment, user, grants)
    login = ["-Xsasl.mechanism=SCRAM-SHA-512", f"-Xsasl.username={user}", f"-Xsasl.password={PASSWORD}"]
    return [*tls("SCRAM"), "-Xsecurity.protocol=sasl_ssl", *login]
