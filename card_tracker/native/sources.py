"""The extension's sources. `setup.py` runs this file by itself, so it imports only the standard library."""

from __future__ import annotations

import hashlib
from pathlib import Path

FILES = sorted(Path(__file__).parent.glob("*.[ch]"))
# None of these changes a result. Fused multiply-adds would, from one processor to the next, so they are off.
FLAGS = ["-std=c99", "-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off", "-fvisibility=hidden"]


def digest() -> int:
    """A number that is built into the extension, so that one from other sources is never used."""
    return int(hashlib.sha256(b"".join(file.read_bytes() for file in FILES)).hexdigest()[:15], 16)
