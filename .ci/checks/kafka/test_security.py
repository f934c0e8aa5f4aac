"""TLS, each way of logging in, and the ACLs of docs/security.md: all of them are enough, and each is needed."""

import base64
import json
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import pytest
from access import PASSWORD, Grant, allow, documented, scram, tls
from deployment import Deployment, default_topics
from real_quotes import markers, shared, thin_days, ticking, whole
from replica import PATIENCE, Replica, wait_for

RECTIVOL = os.environ["RECTIVOL"]
CERTIFICATES = Path(os.environ["KAFKA_CERTIFICATES"])
JUNK = [("junk", "not a quote")]


def troubles(replica: Replica) -> list[str]:
    return [json.dumps(entry) for entry in replica.log("WARN", "ERROR")]


def refusals(replica: Replica) -> list[str]:
    """Its errors, and those warnings that are not about a passing fault."""
    return [line for line in troubles(replica) if any(word in line for word in ("ERROR", "Authoriz", "left out"))]


def hand_over(deployment: Deployment, flags: list[str], give_up: Callable[[], bool] = lambda: False) -> None:
    """Uses every topic: one replica fits a day and checkpoints the next, and another finishes that."""
    first, second = thin_days()[:2]
    deployment.settings["checkpoint_interval"] = "1s"
    deployment.send(whole(first) + JUNK + ticking(second))
    replica = deployment.start(*flags)
    wait_for("a checkpoint", lambda: give_up() or deployment.has_checkpoint())
    if not give_up():
        replica.stop()
        deployment.start(*flags)
        deployment.send(markers(second))
        wait_for("both days", lambda: give_up() or len(deployment.surfaces()) == len(first) + len(second))


def assert_serves(deployment: Deployment, flags: list[str]) -> None:
    hand_over(deployment, flags, lambda: any(replica.process.poll() for replica in deployment.replicas))
    heir = deployment.replicas[-1]
    assert heir.metric("rectivol_checkpoints_restored_total")
    heir.stop()
    assert any(surface.warm_start for surface in deployment.surfaces())
    assert deployment.stored("dead_letters") and deployment.stored("surfaces_latest")
    for replica in deployment.replicas:
        assert not refusals(replica) and PASSWORD not in replica.log_file.read_text()


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_scram_with_the_listed_acls(protocol: str) -> None:
    with Deployment(partitions=1).create_topics() as deployment:
        assert_serves(deployment, [*scram(deployment, "run", documented("`run`")), f"-Xgroup.protocol={protocol}"])


def test_a_client_certificate_with_the_listed_acls_and_those_that_create_topics() -> None:
    with Deployment(partitions=1).create_topics(["quotes"]) as deployment:
        allow(deployment, "CN=client", documented("`run`") + documented("`run`, to create topics"))
        identity = [
            f"-Xssl.certificate.location={CERTIFICATES}/client.pem",
            f"-Xssl.key.location={CERTIFICATES}/client.key",
        ]
        assert_serves(deployment, [*tls("MUTUAL"), "-Xsecurity.protocol=ssl", *identity])


def test_regrouping_and_live_surfaces_with_the_listed_acls() -> None:
    with Deployment(partitions=1).create_topics() as deployment:
        deployment.settings |= {"regroup": "true", "live_interval": "1s"}
        rows = ["`run`", "`run`, with `regroup`", "`run`, with `live_interval`"]
        assert_serves(deployment, scram(deployment, "run", [grant for row in rows for grant in documented(row)]))


def test_the_other_commands_with_the_listed_acls() -> None:
    file, last = str(shared("chains/us-thin-2025.csv.gz")), thin_days()[-1]
    with Deployment(partitions=1).create_topics() as deployment:

        def command(row: str, *words: str) -> list[bytes]:
            flags = [
                *deployment.arguments(),
                f"--set=group={deployment.group}",
                *scram(deployment, words[0], documented(row)),
            ]
            return subprocess.check_output([RECTIVOL, *words, *flags], timeout=PATIENCE).splitlines()

        replica = deployment.start()
        command("`feed`", "feed", file)
        deployment.wait_for_day(last)
        wait_for("the state to be saved", lambda: replica.metric("rectivol_pending_chains") == 0)
        assert len(command("`tail`", "tail", "surfaces")) >= sum(map(len, thin_days()))

        command("`retire`, `refit`", "refit", "PM")
        wait_for("the refit", lambda: [each.underlying for each in deployment.surfaces() if each.revision] == ["PM"])
        command("`retire`, `refit`", "retire", "PM")
        wait_for("PM to be retired", lambda: replica.metric('rectivol_chain_quotes{underlying="PM"}') is None)
        command("`backfill`", "backfill", file, "--revision=7")
        wait_for("the backfill", lambda: sum(each.revision == 7 for each in deployment.surfaces()) == 6 * len(last))


@pytest.mark.parametrize("missing", documented("`run`"), ids=" ".join)
def test_a_missing_acl_is_named(missing: Grant) -> None:
    with Deployment(partitions=1).create_topics() as deployment:
        topics = {name: deployment.topics[key] for key, name in default_topics().items()}
        named = topics[missing.resource] if missing.kind == "topic" else f"group {deployment.group}"

        def has_complained() -> bool:
            return any(named in line for replica in deployment.replicas for line in refusals(replica))

        hand_over(deployment, scram(deployment, "run", set(documented("`run`")) - {missing}), has_complained)
        wait_for("a complaint", has_complained, 60)


def test_a_wrong_password_is_reported_and_not_shown() -> None:
    with Deployment() as deployment:
        deployment.settings["timeouts.connect"] = "10s"
        replica = deployment.start(*scram(deployment, "run", documented("`run`")), "-Xsasl.password=mistyped")
        assert replica.process.wait(PATIENCE) == 4
        log = replica.log_file.read_text()
        assert "Authentication failed" in log and "mistyped" not in log


def test_the_systems_authorities_are_trusted_and_no_others(tmp_path: Path) -> None:
    (tmp_path / "ca-certificates.crt").write_text((CERTIFICATES / "ca.pem").read_text())
    with Deployment(partitions=1).create_topics() as deployment:
        login = [flag for flag in scram(deployment, "run", documented("`run`")) if "ssl.ca.location" not in flag]
        run = ["env", "-u", "SSL_CERT_FILE", "-u", "SSL_CERT_DIR", RECTIVOL, "run", *deployment.arguments(), *login]
        doubting = deployment.launch(run)
        wait_for("a failed handshake", lambda: any("certificate verify failed" in line for line in troubles(doubting)))
        doubting.kill()
        # This one process sees the rig's authority where Debian keeps the system's.
        mount = f'mount --bind {tmp_path} /etc/ssl/certs && exec "$@"'
        deployment.launch(["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh", *run])
        deployment.wait_until_at_work()


def write_token(file: Path, user: str, seconds: int) -> None:
    parts = [{"alg": "none"}, {"sub": user, "iat": int(time.time()) - 1, "exp": int(time.time()) + seconds}]
    words = [base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in parts]
    file.with_suffix(".new").write_text(".".join(words) + ".\n")
    file.with_suffix(".new").replace(file)


def test_an_oauth_token_is_read_again_before_it_expires(tmp_path: Path) -> None:
    token, life = tmp_path / "token", 20
    with Deployment(partitions=1).create_topics(["quotes"]) as deployment:
        allow(deployment, deployment.group, documented("`run`") + documented("`run`, to create topics"))
        login = ["-Xsasl.mechanism=OAUTHBEARER", f"-Xsasl.oauthbearer.token.endpoint.url=file://{token}"]
        write_token(token, deployment.group, life)
        replica = deployment.start(*tls("OAUTH"), "-Xsecurity.protocol=sasl_ssl", *login)

        def renewing(is_done: object) -> object:
            write_token(token, deployment.group, life)
            return is_done

        wait_for("the replica", lambda: renewing(replica.is_ready()))
        # The broker ends each session when its token expires.
        expired = time.monotonic() + life + 2
        wait_for("its first tokens to expire", lambda: renewing(time.monotonic() > expired))
        write_token(token, deployment.group, 3600)
        deployment.send(whole(thin_days()[0]))
        deployment.wait_for_day(thin_days()[0])
        replica.stop()
