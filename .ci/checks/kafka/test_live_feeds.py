"""Feeds as they really arrive, by the outside judge live.py."""

import os
import subprocess
import sys


def test_every_scenario_holds() -> None:
    judge = [sys.executable, f"{os.environ['SHARED']}/tools/live.py", os.environ["RECTIVOL"], os.environ["KAFKA"]]
    verdicts = subprocess.run(judge, stdout=subprocess.PIPE, text=True, timeout=600).stdout
    assert [line.split()[0] for line in verdicts.splitlines()] == 12 * ["ok"], verdicts
