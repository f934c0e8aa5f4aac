"""What the tests share. RECTIVOL names the command-line program, which they compare the package with."""

import os
import subprocess
from functools import cache
from pathlib import Path

import rectivol

ROOT = Path(__file__).parents[3]
QUOTES, BOOK = ROOT / "examples" / "quotes.csv", ROOT / "examples" / "book.csv"
VECTORS = ROOT / "conformance"


def command(*words: object) -> subprocess.CompletedProcess[str]:
    return subprocess.run([os.environ["RECTIVOL"], *map(str, words)], capture_output=True, text=True, timeout=300)


def message(name: str) -> bytes:
    return (VECTORS / "messages" / f"{name}.pb").read_bytes()


def stored(name: str) -> rectivol.Surface:
    return rectivol.Surface.decode(message(name))


@cache
def fitted() -> rectivol.Fit:
    return rectivol.fit(QUOTES)
